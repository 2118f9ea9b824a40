// A loop that stores fields by name is several times slower than code that spells the names out, so a long list of
// records gets a function compiled for its shape.

/** Makes an object from a node's values, from index 1. It joins `seen` first, since its fields may refer to it. */
export type Builder = (node: unknown[], seen: unknown[], raising: Raiser, depth: number) => object;

interface Raiser {
  value(node: unknown, depth: number): unknown;
}

/** How many objects of one shape a message must have, to be worth a look-up. */
export const BUILDER_AFTER = 16;
const MAX_BUILDERS = 256;
const MAX_KEYS_LENGTH = 1024;

const builders = new Map<string, Builder | undefined>();

/** The keys must not be found on `Object.prototype`. Undefined where code may not be compiled, or enough has been. */
export function builderFor(keys: readonly string[]): Builder | undefined {
  const id = JSON.stringify(keys);
  if (!builders.has(id) && builders.size < MAX_BUILDERS && id.length <= MAX_KEYS_LENGTH)
    builders.set(id, compile(keys));
  return builders.get(id);
}

function compile(keys: readonly string[]): Builder | undefined {
  const names = keys.map((key) => JSON.stringify(key));
  const fields = names.map((name, index) => `${name}: node[${index + 1}]`);
  const nested = names.map(
    (name, index) =>
      `if (typeof node[${index + 1}] === 'object') object[${name}] = raising.value(node[${index + 1}], depth);`,
  );
  const body = `const object = { ${fields} }; seen.push(object); ${nested.join(' ')} return object;`;
  try {
    return new Function('node', 'seen', 'raising', 'depth', body) as Builder;
  } catch {
    return undefined;
  }
}
