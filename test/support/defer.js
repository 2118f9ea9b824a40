const cleanUps = new WeakMap();

/**
 * Runs after the test, last first, so that an engine outlives its clients and a folder outlives the processes that use it.
 * It runs even when another clean-up throws, which a hook of `t.after` does not.
 */
export function defer(t, cleanUp) {
  if (!cleanUps.has(t)) {
    cleanUps.set(t, []);
    t.after(async () => {
      const errors = [];
      for (const next of cleanUps.get(t).reverse()) await (async () => next())().catch((error) => errors.push(error));
      if (errors.length > 0) throw errors[0];
    });
  }
  cleanUps.get(t).push(cleanUp);
}
