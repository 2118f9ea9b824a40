import { AsyncLocalStorage } from 'node:async_hooks';
import { ForklineError } from '../base/errors.js';
import * as is from '../base/options.js';
import { bare, checkOptions, either, integer, invalid, isRecord, type Rules, rule } from '../base/options.js';
import { shared } from '../base/shared-state.js';
import { isFolder, pathOf } from '../platform/folders.js';
import type { ExitStatus } from '../platform/types.js';
import type { ServiceOptions } from '../rpc/calls/service.js';
import type { ContextCarrier } from '../source/types.js';
import { DEFAULT_ATTEMPTS } from '../transport/address.js';
import { DEFAULT_GRACE_MS } from '../transport/serve.js';
import { LOCAL_MESSAGE_BYTES } from '../wire/frames/frame.js';
import type { ExitInfo } from './events.js';
import type { HealthCheckOptions } from './health.js';
import type { RestartOptions } from './restart.js';

/** What a confined child may do. It may do nothing that is not listed. */
export interface Permissions {
  /** The files and folders that it may read, besides the source's own file. */
  read?: readonly (string | URL)[];
  write?: readonly (string | URL)[];
  /** Whether it may start processes. Those are not confined. */
  spawn?: boolean;
}

/** The options of any child process. */
export interface ProcessOptions {
  /** A label for titles, errors, warnings and the diagnostics channels. */
  name?: string;
  /** The title in `ps`. Default: `name` or the object's class, and the parent's pid. */
  psname?: string;
  /** Called in the parent, once for each child, however it ends. It gets one `exit`, which a caller of this type may leave out. */
  onExit?: (status: ExitStatus, ...exit: ExitInfo[]) => void;
  /** Lets the child be asked for its JavaScript stack, even while it spins. It costs a thread. */
  diagnostics?: boolean;
  /** Opens a debugger on a free loopback port. While one is attached, timeouts and health checks wait. */
  inspect?: boolean;
  /** Lets sockets and servers that `transfer` has marked be handed to the child, and back. */
  handles?: boolean;
  /** Confines the child with Node's permission model, which stops careless code but not hostile code. */
  permissions?: Permissions;
  /** Traces the life cycle on standard error, as `NODE_DEBUG=forkline` does. */
  debug?: boolean;
  /** Added to the parent's environment. `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  /** With `false`, the child gets `env` and nothing of the parent's environment. Default: `true`. */
  inheritEnv?: boolean;
  /** The child's `process.argv`, from its third item. */
  argv?: readonly string[];
  cwd?: string | URL;
  /** Added to the flags that the child inherits. */
  execArgv?: readonly string[];
  /** Where output goes. Default: `'inherit'`. A child never gets the parent's input. */
  stdio?: 'inherit' | 'pipe' | 'ignore';
  /** The most heap that the child may use. Past it, the child dies. */
  maxHeapMb?: number;
  /** The most resident memory that the child may use, buffers and native code included. Past it, it is killed. */
  maxRssMb?: number;
  /** Added to the niceness that the child inherits. */
  nice?: number;
  /** What SIGINT and SIGTERM do to the child. Default: `'shutdown'`, after which it ends by that signal. */
  signals?: 'shutdown' | 'ignore';
  /**
   * Keeps the child in the parent's process group, for Ctrl+Z and `/dev/tty`. The programs that the child starts can
   * then outlive it.
   */
  terminal?: boolean;
  /** Milliseconds that a shutdown may take before the child is killed. Default: 5,000. */
  grace?: number;
  /** Default: 256 MiB. */
  maxMessageBytes?: number;
  /** Milliseconds that loading the source may take. Default: no limit. */
  startTimeout?: number;
}

/** The options of a child that serves an object. */
export interface ServingOptions extends ProcessOptions, ServiceOptions {
  /** Class instances in arguments and results travel as their data, as with `structuredClone`. Default: off. */
  copies?: boolean;
  /** A path of your own for the socket, or `false` for none. Default: a temp file in a private folder. */
  socket?: string | false;
  /** How many fresh names to try for the temp socket. Default: 42. */
  socketCreationAttempts?: number;
  /** Restarts a dead worker with back-off, at most `max` times in `within` milliseconds. Default: off. */
  restart?: boolean | RestartOptions;
  /** Kills a child that stops answering. Default: off. */
  healthCheck?: boolean | HealthCheckOptions;
  /** With a module: runs its functions on this many threads in the child. Values are then copies only. */
  threads?: number;
}

type Carrier = AsyncLocalStorage<unknown> | ContextCarrier;

/** How a source becomes a `T`. */
export interface SourceOptions<T> {
  /** With a module: the export to construct, call or serve. */
  export?: string;
  /** Runs in the child before the first call. Like a factory, it is sent as source text. */
  init?: (object: T) => unknown;
  /** What each call takes along of its caller's async context. */
  context?: Carrier | readonly Carrier[];
  /** The file or folder that imports resolve from, for a wrapper around this function. Default: the calling file. */
  from?: string | URL;
}

export interface SpawnOptions<T = unknown> extends ServingOptions, SourceOptions<T> {
  /** Aborting it cancels the start or, once started, shuts the worker down. */
  signal?: AbortSignal;
}

/** What `configure` takes. */
export interface Defaults extends Omit<ServingOptions, 'socket' | 'threads'> {
  socket?: false;
  /** How many blank children to keep started, so that a start need not wait for Node to boot. Default: 0. */
  spares?: number;
}

export type Settings = ServingOptions &
  Required<
    Pick<ServingOptions, 'grace' | 'maxMessageBytes' | 'socketCreationAttempts' | 'stdio' | 'threadsafe' | 'debug'>
  > & {
    cwd?: string;
  };

const location = rule('a path or a file: URL', (value) => {
  try {
    return (value instanceof URL || is.text.accepts(value)) && is.text.accepts(pathOf(value as string | URL));
  } catch {
    return false;
  }
});
const isVariable = ([name, value]: [string, unknown]) =>
  /^[^=\0]+$/.test(name) && (value === undefined || (typeof value === 'string' && !value.includes('\0')));

const locations = rule(
  'an array of paths or file: URLs',
  (value) => Array.isArray(value) && value.every(location.accepts),
);
const isCarrier = (value: unknown) =>
  value instanceof AsyncLocalStorage ||
  (isRecord(value) && typeof value.capture === 'function' && typeof value.run === 'function');

export const processRules: Rules<ProcessOptions> = {
  name: is.text,
  psname: is.text,
  onExit: is.callable,
  diagnostics: is.boolean,
  inspect: is.boolean,
  handles: is.boolean,
  permissions: is.group({ read: locations, write: locations, spawn: is.boolean }),
  debug: is.boolean,
  inheritEnv: is.boolean,
  argv: rule('an array of strings', (value) => Array.isArray(value) && value.every((word) => typeof word === 'string')),
  env: {
    ...rule(
      'an object whose values are strings',
      (value) => isRecord(value) && !(Symbol.iterator in value) && Object.entries(value).every(isVariable),
    ),
    secret: true,
  },
  cwd: location,
  // Node would take a leading word for the script to run.
  execArgv: rule(
    "an array of Node's flags, such as ['--expose-gc']",
    (value) => is.texts.accepts(value) && /^--?\w/.test((value as string[])[0] ?? '--none'),
  ),
  stdio: rule(
    "'inherit', 'pipe' or 'ignore'",
    (value) => value === 'inherit' || value === 'pipe' || value === 'ignore',
  ),
  maxHeapMb: integer(1),
  maxRssMb: integer(1),
  nice: integer(-39, 39),
  signals: rule("'shutdown' or 'ignore'", (value) => value === 'shutdown' || value === 'ignore'),
  terminal: is.boolean,
  grace: is.milliseconds,
  maxMessageBytes: is.messageBytes,
  startTimeout: is.milliseconds,
};

export const noSocket: is.Rule = rule('false', (value) => value === false);

const servingRules: Rules<ServingOptions> = {
  ...processRules,
  threadsafe: is.boolean,
  dumped: is.boolean,
  copies: is.boolean,
  socket: either(is.text, noSocket),
  socketCreationAttempts: integer(1),
  restart: either(is.boolean, is.group({ max: either(integer(0), is.unlimited), within: is.milliseconds })),
  healthCheck: either(is.boolean, is.group({ interval: is.milliseconds, timeout: is.milliseconds, method: is.text })),
  threads: integer(1, 1024),
};

export const sourceRules: Rules<SourceOptions<unknown> & { args: unknown; signal: unknown }> = {
  args: rule('an array', Array.isArray),
  export: is.text,
  init: is.callable,
  context: rule('an AsyncLocalStorage, an object with the functions capture and run, or an array of those', (value) =>
    Array.isArray(value) ? value.every(isCarrier) : isCarrier(value),
  ),
  from: location,
  signal: is.abortSignal,
};

export const spawnRules: Rules<SpawnOptions> = { ...sourceRules, ...servingRules };

const configured = shared('defaults', () => ({ defaults: {} })) as { defaults: Defaults };

/** Checks options and merges them into the defaults. `undefined` resets a default. */
export function changeDefaults(options: Defaults): Defaults {
  const { threads: _, ...general } = servingRules;
  const rules: Rules<Defaults> = { ...general, socket: noSocket, spares: integer(0, 1024) };
  if (options === undefined) throw invalid('The argument of configure()', 'an object', options);
  checkOptions('configure()', options, rules);
  configured.defaults = checkOptions('configure()', { ...configured.defaults, ...options }, rules);
  return configured.defaults;
}

export function configuredStdio(): Defaults['stdio'] {
  return bare(configured.defaults).stdio;
}

/** Merges the settings. In order of precedence: the call's options, `configure`, the environment, built-in defaults. */
export function settingsFor(options: ServingOptions): Settings {
  const defaults = bare(configured.defaults);
  const { cwd, spares: _, ...rest } = bare({ ...defaults, ...options, env: { ...defaults.env, ...bare(options).env } });
  const chosen = bare(rest);
  return bare({
    grace: DEFAULT_GRACE_MS,
    maxMessageBytes: LOCAL_MESSAGE_BYTES,
    stdio: 'inherit',
    debug: chosen.debug ?? switchIn('FORKLINE_DEBUG'),
    threadsafe: chosen.threadsafe ?? switchIn('FORKLINE_THREADSAFE'),
    socketCreationAttempts: chosen.socketCreationAttempts ?? attemptsIn('FORKLINE_SOCKET_CREATION_ATTEMPTS'),
    ...chosen,
    ...(chosen.argv && { argv: [...chosen.argv] }),
    ...(cwd !== undefined && { cwd: existingFolder(pathOf(cwd)) }),
  });
}

function switchIn(variable: string): boolean {
  return !/^(0|false|)$/i.test(process.env[variable]?.trim() ?? '');
}

function attemptsIn(variable: string): number {
  if (!switchIn(variable)) return DEFAULT_ATTEMPTS;
  const value = process.env[variable] as string;
  if (/^\s*[1-9]\d{0,8}\s*$/.test(value)) return Number(value);
  throw invalid(`The environment variable ${variable}`, 'a whole number', value);
}

function existingFolder(path: string): string {
  if (isFolder(path)) return path;
  throw new ForklineError(
    'ERR_INVALID_OPTION',
    `The option "cwd" must be a folder that exists. There is none at ${path}.`,
  );
}
