// A program can install a require hook without a command-line flag, as the `ts-node` command does. Children inherit
// only flags, so such a hook has to be found and installed again.

import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { ForklineError } from '../../base/errors.js';
import { requireFrom } from '../../package/files.js';
import { currentFolder } from '../../platform/folders.js';
import { compileInto, resolverText } from '../../platform/node/module-loader.js';
import { slashed } from '../../platform/paths.js';
import { testRunner } from '../../platform/runtime.js';
import type { RequireHook } from '../types.js';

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

type Compiler = NonNullable<RequireHook['compiler']>;
type Handler = NodeJS.RequireExtensions[string];

/** In the parent. `from` is the file that gives the source. */
export function findRequireHook(from: string): RequireHook | undefined {
  const tsNode = Reflect.get(process, Symbol.for('ts-node.register.instance'));
  const compiler = testRunner() === 'Jest' ? typeScriptOf(from) : findCompiler(tsNode?.options);
  const hasAliases = resolverText().includes('matchPath');
  const file = hasAliases && loadedFile('/tsconfig-paths/lib/index.js');
  const aliases = file ? { file, cwd: tsNode?.options.project ?? currentFolder() } : undefined;
  return (compiler ?? aliases) && { compiler, aliases };
}

function findCompiler(tsNode: Record<string, unknown> | undefined): Compiler | undefined {
  const { cache, extensions: handlers } = requireFrom('/');
  const extensions = Object.keys(handlers ?? {}).filter((extension) => !OWN_EXTENSIONS.includes(extension));
  if (extensions.length === 0) return undefined;
  const file = tsNode && loadedFile('/ts-node/dist/index.js');
  if (file) {
    const options = Object.fromEntries(TS_NODE_OPTIONS.map((name) => [name, tsNode[name]]));
    return { tool: 'ts-node', file, extensions, options };
  }
  const match = Object.keys(cache)
    .map((each) => REGISTERS.exec(slashed(each)))
    .find(Boolean);
  return match
    ? { tool: 'register', file: match.input.slice(0, match.index + match[0].length - 1), extensions }
    : undefined;
}

/** Jest's transforms cannot run in a child, so for a test in TypeScript the project's own compiler stands in. */
function typeScriptOf(from: string): Compiler | undefined {
  try {
    if (!/\.tsx?$/.test(from)) return undefined;
    return { tool: 'typescript', file: requireFrom(from).resolve('typescript'), extensions: ['.ts', '.tsx'] };
  } catch {
    return undefined;
  }
}

function loadedFile(ending: string): string | undefined {
  return Object.keys(requireFrom('/').cache).find((file) => slashed(file).endsWith(ending));
}

/** In the child. A compiler is slow to load, so it is loaded only when the first file needs it. */
export function installRequireHook({ compiler, aliases }: RequireHook): void {
  const require = requireFrom('/');
  const missing = compiler?.extensions.filter((extension) => !(extension in require.extensions)) ?? [];
  for (const extension of missing) {
    require.extensions[extension] = (module, file) => {
      for (const each of missing) delete require.extensions[each];
      register(compiler as Compiler, missing);
      return (require.extensions[extension] ?? require.extensions['.js'])?.(module, file);
    };
  }
  if (aliases) require(aliases.file).register({ cwd: aliases.cwd });
}

function register({ tool, file, options }: Compiler, extensions: string[]): void {
  const require = requireFrom('/');
  const loaded = require(file);
  if (tool === 'ts-node') loaded.register(options);
  else if (tool === 'typescript') for (const each of extensions) require.extensions[each] = transpiler(loaded);
  else if (file.endsWith('/@babel/register')) loaded({ extensions: ['.js', ...extensions] });
}

// biome-ignore lint/suspicious/noExplicitAny: it is the user's version of TypeScript, whose types are not at hand
function transpiler(ts: any): Handler {
  return (module, fileName) => {
    if (!ts.transpileModule) {
      const message = `The child cannot compile ${fileName} with TypeScript ${ts.version}. Start it with execArgv: ['--import', 'tsx'].`;
      throw new ForklineError('ERR_UNSUPPORTED', message);
    }
    const settings = ts.findConfigFile(dirname(fileName), ts.sys.fileExists);
    const host = { ...ts.sys, readDirectory: () => [], onUnRecoverableConfigFileDiagnostic() {} };
    const own = settings && ts.getParsedCommandLineOfConfigFile(settings, {}, host)?.options;
    const asCommonJs = { module: 'commonjs', moduleResolution: undefined, verbatimModuleSyntax: false };
    const compilerOptions = { target: 'es2022', esModuleInterop: true, ...own, ...asCommonJs };
    const { outputText } = ts.transpileModule(readFileSync(fileName, 'utf8'), { fileName, compilerOptions });
    compileInto(module, outputText, fileName, 'commonjs');
  };
}
