// The one file that every entry of the package loads, by `import` or by `require`.
import { Library } from './library.js';

let library: Library | undefined;

/** `url` is an ES module entry's own address. Some bundlers keep that true, and none keeps `__dirname`. */
export function open(url?: string): Library {
  if (library) return library;
  if (!url?.startsWith('file:')) return (library = new Library(typeof __dirname === 'string' ? __dirname : undefined));
  const file = process.getBuiltinModule('node:url').fileURLToPath(url);
  return (library = new Library(process.getBuiltinModule('node:path').dirname(file)));
}
