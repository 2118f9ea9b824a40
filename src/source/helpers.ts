// What a compiler puts at the top of a file travels as any other function of that file does. These few cannot, since
// they belong to the file or assign to their own variables, or are in so much code that it should need no parser.

type Exports = Record<PropertyKey, unknown>;

const asModule = (exported: Exports, nodeStyle?: boolean): object =>
  exported?.__esModule && !nodeStyle ? exported : { ...exported, default: exported };

/** Under the names that TypeScript, esbuild, Babel and SWC use. `compile.ts` adds those that need the file. */
export const HELPERS: Record<string, unknown> = {
  __name: (target: object, value: string) => Object.defineProperty(target, 'name', { value, configurable: true }),
  __toESM: asModule,
  __importStar: asModule,
  _interopRequireWildcard: asModule,
  _interop_require_wildcard: asModule,
};

/** What `import.meta` is rewritten to: by us, by esbuild and by Vite. */
export const META_NAMES: string[] = ['__forklineMeta', 'import_meta', '__vite_ssr_import_meta__'];
export const IMPORT_NAMES: string[] = ['__vite_ssr_dynamic_import__', '__vi_ssr_dynamic_import__'];
const FILE_NAMES = [...META_NAMES, ...IMPORT_NAMES, '__require'];

/** A bundler numbers a helper whose name is taken, as in `__name2`. */
export function baseName(name: string): string {
  return name.replace(/\d+$/, '');
}

/** Whether the child has its own version of a variable in this code. */
export function hasStandIn(name: string, code: string): boolean {
  return Object.hasOwn(HELPERS, baseName(name)) || FILE_NAMES.includes(baseName(name)) || isCoverageCounter(name, code);
}

/** Whether code may load something, or ask where it is. */
export function usesItsFile(code: string): boolean {
  return /import|require|\bmodule\b|__(dir|file)name/.test(code);
}

/** Istanbul counts statements, functions and branches through a function of each file, as in `cov_1a2b().s[0]++`. */
function isCoverageCounter(name: string, code: string): boolean {
  return name.startsWith('cov_') && ['s', 'f', 'b'].some((kind) => code.includes(`${name}().${kind}[`));
}

/** Stands in for such a function. Nobody reads its counts. */
export function coverageCounter(): () => object {
  const branches = new Proxy({}, { get: () => [] });
  const counts = { s: [], f: [], b: branches };
  return () => counts;
}
