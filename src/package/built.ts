import type { Library } from './library.js';

/** The library that has loaded this code. The build supplies it, so it is undefined only in tests of the source. */
export const library: Library = undefined as never;
