/** The prototype that all async generators share, which provides `Symbol.asyncIterator`. */
const ASYNC_GENERATOR: object = Object.getPrototypeOf(async function* () {}).prototype;

/**
 * Gives the items of each list that `lists` yields, as `for await (const list of lists) yield* list` would. A `yield`
 * takes several turns of the microtask queue, which is more than a small item of `map` costs to copy.
 */
export function flatten<T>(lists: AsyncGenerator<T[], void>, isInterrupted: () => boolean): AsyncGenerator<T, void> {
  type Step = IteratorResult<T, void>;
  let list: T[] = [];
  let index = 0;
  /** Requests that have to wait are answered in the order made. */
  let waiting = 0;
  let last: Promise<unknown> = Promise.resolve();

  const hasItem = () => index < list.length && !isInterrupted();
  const enqueue = (request: () => Promise<Step>): Promise<Step> => {
    waiting++;
    const step = last.then(request).finally(() => waiting--);
    last = step.catch(() => {});
    return step;
  };
  const pull = async (): Promise<Step> => {
    while (!hasItem()) {
      list = [];
      const step = await lists.next();
      if (step.done) return step;
      [list, index] = [step.value, 0];
    }
    return { value: list[index++] as T, done: false };
  };
  const end = (ending: () => Promise<unknown>) =>
    enqueue(() => {
      list = [];
      return ending() as Promise<Step>;
    });

  const requests = {
    next: () => (waiting === 0 && hasItem() ? Promise.resolve({ value: list[index++], done: false }) : enqueue(pull)),
    return: (value: undefined) => end(() => lists.return(value)),
    throw: (error: unknown) => end(() => lists.throw(error)),
  };
  return Object.setPrototypeOf(requests, ASYNC_GENERATOR);
}
