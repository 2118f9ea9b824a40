// A bundler turns `import()` into its own loader function, which runs each module once. In the child that loader must
// start with an empty cache.
import { packageFolder } from '../../package/files.js';
import { nextBundler } from './next.js';

/** esbuild's, for an ES module: `fn && (res = (0, fn[name])(fn = 0))`. */
const ES_MODULE_LOADER = /([\w$]+)\s*&&\s*\([\w$]+\s*=[^;]*\(\1\s*=\s*0\)/;
/** esbuild's, for CommonJS: `mod || (0, cb[name])((mod = { exports: {} }).exports, mod)`. */
const COMMON_JS_LOADER = /([\w$]+)\s*\|\|[^;]*\(\1\s*=\s*\{\s*exports:\s*\{\}\s*\}\)/;
/** webpack's: `cache[id] = { exports: {} }`. */
const REGISTRY_LOADER = /([\w$]+)\[[\w$]+\]\s*=\s*\{[^{}]*\bexports:\s*\{\}[^{}]*\}/;
/** webpack's, for a namespace: `leaves = leaves || [null, getProto({}), ...]`. */
const NAMESPACE_LOADER = /([\w$]+)\s*(?:=\s*\1\s*\|\||\|\|=)\s*\[null,\s*[\w$]+\(\{\}\)/;
const MAX_LOADER_LENGTH = 1500;

export interface Loader {
  bundler: 'esbuild' | 'webpack';
  /** The variable that holds the parent's loaded modules, and the empty value that the child gets instead. */
  cache?: [name: string, empty: unknown];
}

/** Whether a function is a bundler's way to load a module. Its shape survives minifying. */
export function loaderOf(text: string): Loader | undefined {
  if (text.length > MAX_LOADER_LENGTH) return undefined;
  if (ES_MODULE_LOADER.test(text)) return { bundler: 'esbuild' };
  const [module, registry, leaves] = [COMMON_JS_LOADER, REGISTRY_LOADER, NAMESPACE_LOADER].map(
    (pattern) => pattern.exec(text)?.[1],
  );
  if (module) return { bundler: 'esbuild', cache: [module, undefined] };
  if (leaves) return { bundler: 'webpack', cache: [leaves, undefined] };
  return registry ? { bundler: 'webpack', cache: [registry, {}] } : undefined;
}

/** The advice to add to a refusal if the code is in a bundle, where the modules cannot be loaded separately. */
export function bundleAdvice(script: string, known: Loader['bundler'] | undefined): string {
  const ofNext = nextBundler();
  const merged = 'has merged your modules into one file, so the child cannot load them one by one.';
  if (ofNext) {
    return ` Next.js's bundler, ${ofNext}, ${merged} Import the worker's module inside the function, as in spawn(() => import('./worker.js')).`;
  }
  const isWebpack = /^\/\*{6}\/|\b__webpack_require__\b/m.test(script);
  const isEsbuild = /^var __(esm|commonJS) = |^\/\/ \S+\.[cm]?[jt]sx?$/m.test(script);
  const bundler = known ?? (isWebpack ? 'webpack' : isEsbuild ? 'esbuild' : undefined);
  if (!bundler && packageFolder()) return '';
  const keepExports = bundler === 'webpack' ? ", with output.library.type 'commonjs2' to keep its exports" : '';
  return ` ${bundler ?? 'A bundler such as esbuild, webpack or Rollup'} ${merged} Build the worker's module as an entry point of its own${keepExports}, and start it with spawn('./worker.js').`;
}
