// Compilers rewrite a function's body to call helpers that they put at the top of its file. The top of the file does
// not travel, so these stand in for them, under the names that TypeScript and esbuild use.
import { defineField } from '../wire/nodes.js';

type Fields = Record<PropertyKey, unknown>;
type Start = (...args: unknown[]) => Generator<unknown, unknown, unknown>;
type Resource = { dispose: () => unknown; async: boolean };

const asModule = (exported: Fields, nodeStyle?: boolean): object =>
  exported?.__esModule && !nodeStyle ? exported : { ...exported, default: exported };

/** Runs a generator whose every `yield` was an `await`. */
async function drive(self: unknown, args: unknown[] | null | undefined, start: Start): Promise<unknown> {
  const steps = start.apply(self, args ?? []);
  let step = steps.next();
  while (!step.done) {
    step = await Promise.resolve(step.value).then(
      (value) => steps.next(value),
      (error) => steps.throw(error),
    );
  }
  return step.value;
}

function omit(source: Fields, omitted: PropertyKey[]): Fields {
  const rest = { ...source };
  for (const key of omitted) delete rest[key];
  return rest;
}

function use(stack: Resource[], value: Fields | null | undefined, async: boolean): unknown {
  if (value === null || value === undefined) return value;
  const dispose = (async && value[Symbol.asyncDispose]) || value[Symbol.dispose];
  if (typeof dispose !== 'function') throw new TypeError('The value given to "using" is not disposable.');
  stack.push({ dispose: () => dispose.call(value), async });
  return value;
}

/** Disposes newest first, and stays synchronous until a resource is not. */
function disposeAll(stack: Resource[], error: unknown, failed: boolean | undefined): Promise<void> | void {
  const resource = stack.pop();
  if (!resource) {
    if (failed) throw error;
    return;
  }
  const rest = () => disposeAll(stack, error, failed);
  const restAfter = (next: unknown) => {
    const both = { name: 'SuppressedError', error: next, suppressed: error };
    return disposeAll(
      stack,
      failed ? Object.assign(new Error('Disposal failed after another error.'), both) : next,
      true,
    );
  };
  let disposed: unknown;
  try {
    disposed = resource.dispose();
  } catch (next) {
    return restAfter(next);
  }
  return resource.async ? Promise.resolve(disposed).then(rest, restAfter) : rest();
}

const setField = (object: object, key: PropertyKey, value: unknown) => defineField(object, key, value);
const setName = (target: object, value: string) => Object.defineProperty(target, 'name', { value, configurable: true });
const spread = (target: object, source: object) =>
  Object.defineProperties(target, Object.getOwnPropertyDescriptors({ ...source }));

/** Helpers that need nothing from the file. `compile.ts` adds those that do. */
export const HELPERS: Record<string, unknown> = {
  __name: setName,
  __setFunctionName: setName,
  __publicField: setField,
  __toESM: asModule,
  __importStar: asModule,
  __importDefault: (exported: Fields) => (exported?.__esModule ? exported : { default: exported }),
  __async: drive,
  __awaiter: (self: unknown, args: unknown[] | undefined, _promise: unknown, start: Start) => drive(self, args, start),
  __spreadValues: spread,
  __spreadProps: spread,
  __objRest: omit,
  __rest: omit,
  __using: use,
  __callDispose: disposeAll,
  __addDisposableResource: ({ stack }: { stack: Resource[] }, value: Fields, async: boolean) =>
    use(stack, value, async),
  __disposeResources: (scope: { stack: Resource[]; error: unknown; hasError: boolean }) =>
    disposeAll(scope.stack, scope.error, scope.hasError),
  __rewriteRelativeImportExtension: (path: string) => path.replace(/^(\.\.?\/.*)\.([cm]?)tsx?$/, '$1.$2js'),
};

/** What `import.meta` is rewritten to: by us, by esbuild and by Vite. */
export const META_NAMES: string[] = ['__forklineMeta', 'import_meta', '__vite_ssr_import_meta__'];
export const IMPORT_NAMES: string[] = ['__vite_ssr_dynamic_import__', '__vi_ssr_dynamic_import__'];
export const OTHER_NAMES: string[] = ['__require', 'tslib_1'];

/** A bundler numbers a helper whose name is taken, as in `__name2`. */
export function baseName(name: string): string {
  return name === 'tslib_1' ? name : name.replace(/\d+$/, '');
}

/** Istanbul counts statements, functions and branches through a function of each file, as in `cov_1a2b().s[0]++`. */
export function isCoverageCounter(name: string, code: string): boolean {
  return name.startsWith('cov_') && ['s', 'f', 'b'].some((kind) => code.includes(`${name}().${kind}[`));
}

/** Stands in for such a function. Nobody reads its counts. */
export function coverageCounter(): () => object {
  const branches = new Proxy({}, { get: () => [] });
  const counts = { s: [], f: [], b: branches };
  return () => counts;
}
