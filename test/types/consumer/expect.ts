import assert from 'node:assert/strict';

type Same<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;

/** `is<T>()(actual, expected)` compiles only if `actual` has exactly the type `T`, and runs only if the values agree. */
export function is<Expected>() {
  return <Actual>(actual: Actual, expected: Same<Actual, Expected> extends true ? Expected : never): void =>
    assert.deepEqual(actual, expected);
}

export function fails(code: string, call: PromiseLike<unknown>): Promise<void> {
  return assert.rejects(async () => call, { code });
}

export async function all<Item>(items: AsyncIterable<Item> | Iterable<Item>): Promise<Item[]> {
  const list: Item[] = [];
  for await (const item of items) list.push(item);
  return list;
}
