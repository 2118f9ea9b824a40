// Most compiler helpers travel like any other function of their file. The child has stand-ins for the rest: helpers
// that are tied to the file, that assign to their own variables, or that are too common to load the parser for.
import type { Scope } from '../../platform/node/inspector.js';
import { IMPORT } from '../types.js';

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

/** What `import.meta` and `import()` are rewritten to, by esbuild and by Vite. */
export const META_NAMES: string[] = ['import_meta', '__vite_ssr_import_meta__'];
export const IMPORT_NAMES: string[] = ['__vite_ssr_dynamic_import__', '__vi_ssr_dynamic_import__'];
const FILE_NAMES = [IMPORT, ...META_NAMES, ...IMPORT_NAMES, '__require'];

/** A call that applies decorators of the older kind, with their list and their class. */
const OLD_DECORATION = /_(?:_|ts_)decorate(?:Class)?\(\[([^;]*?)\],\s*([\w$]+)/g;

/** A bundler numbers a helper whose name is taken, as in `__name2`. */
export function baseName(name: string): string {
  return name.replace(/\d+$/, '');
}

/** Whether the child has its own version of a variable in this code. */
export function hasStandIn(name: string, code: string): boolean {
  return Object.hasOwn(HELPERS, baseName(name)) || FILE_NAMES.includes(baseName(name)) || isCoverageCounter(name, code);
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

/** Whether TypeScript has compiled standard decorators into a class. They run again when the child makes it. */
export function hasDecorators(text: string): boolean {
  return text.includes('__esDecorate(');
}

/**
 * TypeScript keeps the state of standard decorators in variables around the class. Returns such a variable's initial
 * value.
 */
export function decorationVariable(
  name: string,
  isAssigned: boolean,
  { variables }: Scope,
  text: string,
): { value: unknown } | undefined {
  if (!hasDecorators(text)) return undefined;
  if (/^_(?!_).*nitializers$/.test(name)) return { value: isAssigned ? undefined : [] };
  const isOfDecoration =
    /^_(class\w+|\w+_(decorators|descriptor)|[a-z])$/.test(name) ||
    (text.includes(`${name} = _classThis`) && '_classThis' in variables);
  return isAssigned && isOfDecoration ? { value: undefined } : undefined;
}

/** The names in the `experimentalDecorators` of a class. Those run after the class, and are no part of its text. */
export function oldDecoratorsOf(className: string, script: string): string[] {
  const calls = [...script.matchAll(OLD_DECORATION)].filter(([, , target]) => target === className);
  return calls.flatMap(([, list]) => list?.match(/[\w$]+/g) ?? []);
}
