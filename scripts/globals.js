// Served code may replace any global, as a test does with `Buffer`. So each built file starts by taking those that it uses.
// Node makes some others only when they are first read, and to take those would slow every start.
const NAMES = `AbortController AbortSignal Array ArrayBuffer Atomics BigInt Boolean Buffer DataView Date Error
  FinalizationRegistry Function Int32Array JSON Map Math Number Object Promise Proxy RangeError ReferenceError Reflect RegExp Set
  SharedArrayBuffer String Symbol SyntaxError TypeError Uint8Array URL WeakMap WeakRef WeakSet process`.split(/\s+/);

export const TAKE_GLOBALS = `const { ${NAMES.join(', ')} } = globalThis;`;
