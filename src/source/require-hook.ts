// A program can teach `require` new kinds of file without a flag, as the `ts-node` command does. Its children inherit
// flags only.
import { requireFrom } from '../package-files.js';
import type { RequireHook } from './types.js';

const OWN_EXTENSIONS = ['.js', '.json', '.node'];
const REGISTERS =
  /\/node_modules\/(@babel\/register|@swc-node\/register|@swc\/register|sucrase\/register|esbuild-register)\//;
const TS_NODE_OPTIONS = [
  'project',
  'skipProject',
  'compiler',
  'compilerOptions',
  'transpileOnly',
  'swc',
  'files',
  'cwd',
  'preferTsExts',
];

/** In the parent. */
export function findRequireHook(): RequireHook | undefined {
  const { cache, extensions: handlers } = requireFrom('/');
  const extensions = Object.keys(handlers ?? {}).filter((extension) => !OWN_EXTENSIONS.includes(extension));
  if (extensions.length === 0) return undefined;
  const tsNode = Reflect.get(process, Symbol.for('ts-node.register.instance'));
  const files = Object.keys(cache);
  const specifier = tsNode && files.find((file) => file.endsWith('/ts-node/dist/index.js'));
  if (specifier)
    return {
      extensions,
      specifier,
      options: Object.fromEntries(TS_NODE_OPTIONS.map((name) => [name, tsNode.options[name]])),
    };
  const match = files.map((file) => REGISTERS.exec(file)).find(Boolean);
  return match ? { extensions, specifier: match.input.slice(0, match.index + match[0].length - 1) } : undefined;
}

/** In the child. A compiler takes long to load, so that waits for the first such file. */
export function installRequireHook({ extensions, specifier, options }: RequireHook): void {
  const require = requireFrom('/');
  const missing = extensions.filter((extension) => !(extension in require.extensions));
  const register = () => {
    for (const extension of missing) delete require.extensions[extension];
    const loaded = require(specifier);
    if (options) loaded.register(options);
  };
  for (const extension of missing) {
    require.extensions[extension] = (module, file) => {
      register();
      return (require.extensions[extension] ?? require.extensions['.js'])?.(module, file);
    };
  }
}
