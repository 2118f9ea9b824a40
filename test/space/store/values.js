// What the folder version-1/ holds. That folder stands for users' data, so it is never made again.
const cycle = { name: 'cycle' };
cycle.self = cycle;
const shared = [1];
const error = Object.assign(new RangeError('bad', { cause: 'why' }), { code: 'E_BAD', stack: 'RangeError: bad' });
const VIEWS = [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array];

export const TUPLES = [
  [],
  {},
  ['scalars', undefined, null, true, false, '', 'é😀'],
  ['numbers', 0, -0, 1, -1, 200, -200, 70_000, -70_000, 2 ** 53, 0.1, NaN, Infinity, -Infinity, 0n, -(2n ** 100n)],
  ['text', '\ud800', '\ufeffmark', 'x'.repeat(300), 'é'.repeat(17_000)],
  {
    records: [
      { a: 1, b: 2 },
      { a: 3, b: 4 },
    ],
    odd: JSON.parse('{"__proto__":1,"\\ud800":2}'),
  },
  ['arrays', [[1], []], Object.assign(new Array(5), { 2: 'x', named: 1 })],
  ['shared', cycle, shared, shared],
  ['collections', new Map([[{ key: 1 }, new Set([1, 'a'])]])],
  ['objects', new Date(1e12), /a+/giu, new URL('file:///a?b#c'), Object(1), Object('a'), Object(true), Object(1n)],
  ['bytes', Buffer.from('abc'), Buffer.alloc(17_000, 7), Uint8Array.of(1, 2).buffer, new DataView(new ArrayBuffer(2))],
  [
    'views',
    ...[...VIEWS, Float32Array, Float64Array].map((View) => View.of(1, 2)),
    BigInt64Array.of(-1n),
    BigUint64Array.of(1n),
  ],
  ['errors', error, Object.assign(new AggregateError([error], 'all'), { stack: 'AggregateError: all' })],
  ['twice'],
  ['twice'],
];
