// What a child is started with: the parent's flags and environment, less those that make sense only for the parent.

import { isAbsolute, join, resolve } from 'node:path';
import { copyOfEnvironment, setVariable } from '../platform/environment.js';
import { currentFolder, FIRST_FOLDER, pathOf } from '../platform/folders.js';
import { BOOTING, DEPTH, depth, PARENT_HEAP } from '../platform/inherited.js';
import { slashed } from '../platform/paths.js';
import { HEAP_FLAG_MB } from '../platform/runtime.js';
import type { Settings } from './options.js';

const PARENT_ONLY =
  /^(-[epic]|-pe|--(inspect|debug|test|experimental-test|watch)(-[\w-]+)?|--(eval|print|interactive|check|input-type|title|run|entry-url|env-file[\w-]*))$/;
const PERCENTAGE = /--max[-_]old[-_]space[-_]size[-_]percentage/;
const PRELOAD = /^(-r|--require|--import)$/;
const LOADER = /^(-r|--require|--import|--(experimental-)?loader)$/;
const PERMISSION_FLAG = /^--(experimental-)?permission$/;
const GRANT = /^--(allow-[\w-]+|(experimental-)?permission(-audit)?)$/;
/** How Node's test runner, watch mode and cluster module mark the processes that they start. */
const PARENT_VARIABLES = [
  'NODE_TEST_CONTEXT',
  'NODE_TEST_WORKER_ID',
  'WATCH_REPORT_DEPENDENCIES',
  'NODE_UNIQUE_ID',
  'NODE_CHANNEL_FD',
];

export interface CommandLine {
  node: string;
  flags: string[];
  env: NodeJS.ProcessEnv;
  /** False if the child must see nothing of the parent's environment. */
  inheritsEnv: boolean;
  /** Set for a child that must boot in its working folder, because it may not be allowed to change to that folder. */
  cwd: string | undefined;
  stdio: Settings['stdio'];
  terminal: boolean;
  /** The child gets one more pipe for each of these two options. */
  diagnostics: boolean;
  handles: boolean;
}

/**
 * `caller` is the file that asked for the child. If it is a preloaded script, the child must not run it again.
 * `confinement` holds the flags for the option `permissions`.
 */
export function commandLineFor(settings: Settings, caller?: string, confinement?: string[]): CommandLine {
  const { execArgv = [], maxHeapMb, stdio, terminal = false, diagnostics = false, inheritEnv = true } = settings;
  const inherit = (words: readonly string[]) => inheritedFlags(words, caller, confinement !== undefined);
  // Node's `spawn` adds the parent's NODE_V8_COVERAGE to an environment that does not name it.
  const env: NodeJS.ProcessEnv = inheritEnv ? copyOfEnvironment() : { NODE_V8_COVERAGE: undefined };
  for (const name of PARENT_VARIABLES) delete env[name];
  if (env.NODE_OPTIONS) env.NODE_OPTIONS = inheritedOptions(env.NODE_OPTIONS, inherit);
  for (const [name, value] of Object.entries(settings.env ?? {})) setVariable(env, name, value);
  env[DEPTH] = String(depth() + 1);
  const heap = maxHeapMb === undefined ? [] : [`--max-old-space-size=${maxHeapMb}`];
  let flags = [...inherit(process.execArgv), ...(confinement ?? []), ...execArgv];
  if (maxHeapMb !== undefined) {
    env[PARENT_HEAP] = String(HEAP_FLAG_MB);
    // In Node, `--max-old-space-size-percentage` overrides `--max-old-space-size`, whatever their order.
    flags = flags.filter((word, at) => !PERCENTAGE.test(word) && !/^--\S*percentage$/.test(flags[at - 1] ?? ''));
    if (env.NODE_OPTIONS)
      env.NODE_OPTIONS = env.NODE_OPTIONS.replace(new RegExp(`"?${PERCENTAGE.source}[= ]+"?[\\d.]+"?`, 'g'), '');
  }
  const isConfined = flags.some((flag) => PERMISSION_FLAG.test(flag));
  return {
    node: process.execPath,
    flags: [...(isConfined ? flags.map(withAbsolutePath) : flags), ...heap],
    env,
    inheritsEnv: inheritEnv,
    cwd: isConfined ? (settings.cwd ?? currentFolder()) : undefined,
    stdio,
    terminal,
    diagnostics,
    handles: settings.handles ?? false,
  };
}

/** A relative path in a flag starts from where the parent booted, and a confined child boots elsewhere. */
function withAbsolutePath(word: string, at: number, words: string[]): string {
  const [, flag = words[at - 1] ?? '', value = word] = /^(--[^=]*)=(.*)$/s.exec(word) ?? [];
  const isGrant = /^--allow-fs-(read|write)$/.test(flag) && /^[^-*]/.test(value) && !isAbsolute(value);
  if (!isGrant && !(LOADER.test(flag) && /^\.\.?\//.test(slashed(value)))) return word;
  return word.slice(0, -value.length) + join(FIRST_FOLDER ?? '/', value);
}

/**
 * These lists hold no script name, so a word that is not a flag is the value of the flag before it. A child that
 * `isConfined` gets none of the parent's own permissions, and none of its loaders, whose files it could not read.
 */
export function inheritedFlags(words: readonly string[], caller?: string, isConfined = false): string[] {
  const flags: string[][] = [];
  // The ts-node command adds itself and its own flags.
  const end = words.findIndex((word) =>
    /\/ts-node\/dist\/(bin|child\/child-entrypoint)[\w-]*\.js$/.test(slashed(word)),
  );
  for (const word of end < 0 ? words : words.slice(0, end)) {
    if (/^--?[A-Za-z]/.test(word) || flags.length === 0) flags.push([word]);
    else flags.at(-1)?.push(word);
  }
  return flags
    .filter(([flag = '', next]) => {
      const [, name = '', value = next] = /^([^=]*)(?:=(.*))?$/s.exec(flag) ?? [];
      if (PARENT_ONLY.test(name.replaceAll('_', '-'))) return false;
      if (isConfined && (LOADER.test(name) || GRANT.test(name.replaceAll('_', '-')))) return false;
      if (!PRELOAD.test(name) || value === undefined || caller === undefined) return true;
      // In a child that is still booting, only a preloaded script's synchronous start gets here. The new child must not
      // run the preloads again, or it would start another child.
      return !process.env[BOOTING] && !namesFile(value, caller);
    })
    .flat();
}

function inheritedOptions(options: string, inherit: (words: string[]) => string[]): string {
  const words = options.match(/(?:"(?:\\.|[^"\\])*"|[^ "])+/gs) ?? [];
  const unquoted = words.map((word) =>
    word.replace(/"((?:\\.|[^"\\])*)"/gs, (_, inner) => inner.replace(/\\(.)/gs, '$1')),
  );
  const kept = inherit(unquoted);
  if (kept.length === unquoted.length) return options;
  return kept.map((word) => (/[ "]/.test(word) ? `"${word.replace(/["\\]/g, '\\$&')}"` : word)).join(' ');
}

function namesFile(specifier: string, file: string): boolean {
  const path = specifier.startsWith('file:///') ? pathOf(specifier) : resolve(specifier);
  return path === file || path === file.replace(/\.\w+$/, '');
}
