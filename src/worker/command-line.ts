// What a child is started with: the parent's flags and environment, less those that make sense only for the parent.

import { resolve } from 'node:path';
import { pathOf } from '../platform/folders.js';
import { BOOTING, DEPTH, depth, PARENT_HEAP } from '../platform/inherited.js';
import { HEAP_FLAG_MB } from '../platform/runtime.js';
import type { Settings } from './options.js';

const PARENT_ONLY =
  /^(-[epic]|-pe|--(inspect|debug|test|experimental-test|watch)(-[\w-]+)?|--(eval|print|interactive|check|input-type|title|run|entry-url|env-file[\w-]*))$/;
const PERCENTAGE = /--max[-_]old[-_]space[-_]size[-_]percentage/;
const PRELOAD = /^(-r|--require|--import)$/;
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
  stdio: Settings['stdio'];
  terminal: boolean;
}

/** `caller` is the file that asked for the child. If it is a preloaded script, the child must not run it again. */
export function commandLineFor(
  { env: added, execArgv = [], maxHeapMb, stdio, terminal = false }: Settings,
  caller?: string,
): CommandLine {
  const env = { ...process.env };
  for (const name of PARENT_VARIABLES) delete env[name];
  if (env.NODE_OPTIONS) env.NODE_OPTIONS = inheritedOptions(env.NODE_OPTIONS, caller);
  for (const [name, value] of Object.entries(added ?? {})) {
    if (value === undefined) delete env[name];
    else env[name] = value;
  }
  env[DEPTH] = String(depth() + 1);
  const heap = maxHeapMb === undefined ? [] : [`--max-old-space-size=${maxHeapMb}`];
  let flags = [...inheritedFlags(process.execArgv, caller), ...execArgv];
  if (maxHeapMb !== undefined) {
    env[PARENT_HEAP] = String(HEAP_FLAG_MB);
    // In Node, `--max-old-space-size-percentage` overrides `--max-old-space-size`, whatever their order.
    flags = flags.filter((word, at) => !PERCENTAGE.test(word) && !/^--\S*percentage$/.test(flags[at - 1] ?? ''));
    if (env.NODE_OPTIONS)
      env.NODE_OPTIONS = env.NODE_OPTIONS.replace(new RegExp(`"?${PERCENTAGE.source}[= ]+"?[\\d.]+"?`, 'g'), '');
  }
  return {
    node: process.execPath,
    flags: [...flags, ...heap],
    env,
    stdio,
    terminal,
  };
}

/** These lists hold no script name, so a word that is not a flag is the value of the flag before it. */
export function inheritedFlags(words: readonly string[], caller?: string): string[] {
  const flags: string[][] = [];
  // The ts-node command adds itself and its own flags.
  const end = words.findIndex((word) => /\/ts-node\/dist\/(bin|child\/child-entrypoint)[\w-]*\.js$/.test(word));
  for (const word of end < 0 ? words : words.slice(0, end)) {
    if (/^--?[A-Za-z]/.test(word) || flags.length === 0) flags.push([word]);
    else flags.at(-1)?.push(word);
  }
  return flags
    .filter(([flag = '', next]) => {
      const [, name = '', value = next] = /^([^=]*)(?:=(.*))?$/s.exec(flag) ?? [];
      if (PARENT_ONLY.test(name.replaceAll('_', '-'))) return false;
      if (!PRELOAD.test(name) || value === undefined || caller === undefined) return true;
      // In a child that is still booting, only a preloaded script's synchronous start gets here. The new child must not
      // run the preloads again, or it would start another child.
      return !process.env[BOOTING] && !namesFile(value, caller);
    })
    .flat();
}

function inheritedOptions(options: string, caller: string | undefined): string {
  const words = options.match(/(?:"(?:\\.|[^"\\])*"|[^ "])+/gs) ?? [];
  const unquoted = words.map((word) =>
    word.replace(/"((?:\\.|[^"\\])*)"/gs, (_, inner) => inner.replace(/\\(.)/gs, '$1')),
  );
  const kept = inheritedFlags(unquoted, caller);
  if (kept.length === unquoted.length) return options;
  return kept.map((word) => (/[ "]/.test(word) ? `"${word.replace(/["\\]/g, '\\$&')}"` : word)).join(' ');
}

function namesFile(specifier: string, file: string): boolean {
  const path = specifier.startsWith('file:///') ? pathOf(specifier) : resolve(specifier);
  return path === file || path === file.replace(/\.\w+$/, '');
}
