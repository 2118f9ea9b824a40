import type { AsyncResource } from 'node:async_hooks';
import { ForklineError } from '../base/errors.js';
import { bare } from '../base/options.js';
import type { StartMessage } from '../child/control.js';
import { THREAD_FILE } from '../package/file-names.js';
import { currentFolder } from '../platform/folders.js';
import { processes, usage } from '../platform/index.js';
import { IS_BUN, IS_DENO } from '../platform/runtime.js';
import type { Traits } from '../rpc/calls/traits.js';
import { currentContext } from '../rpc/context.js';
import { CAN_BLOCK, cannotBlock } from '../rpc/sync/blocker.js';
import { callerOf, fileAt } from '../source/capture/call-site.js';
import { checkSource, isModule, type SourceOptions } from '../source/capture/check.js';
import { describeSource, type Source } from '../source/capture/describe.js';
import type { Receiver } from '../wire/parcel.js';
import { type CommandLine, commandLineFor } from './command-line.js';
import type { CompileCache } from './compile-cache.js';
import { confinementFor } from './confinement.js';
import { installedFile, requireChildren } from './entry.js';
import { type Permissions, type ServingOptions, type Settings, settingsFor } from './options.js';
import { Output } from './output.js';
import { type Blank, processesFor } from './spares.js';

/** All that is needed to start a child, and to start it again. */
export interface WorkerConfig {
  source: Source;
  /** What went into `commandLine` is left out, since a change to it here would do nothing. */
  settings: Omit<Settings, 'env' | 'stdio'>;
  /** `commandLine` and `cwd` are captured when the source is given, so that a later child starts as the first did. */
  commandLine: CommandLine;
  /** The first children's processes, which have been launched already. Each `Child` takes one from the front. */
  launched: Blank[];
  cwd: string | undefined;
  context: AsyncResource;
  /** What the children can receive: the size limit and the encodings. */
  receiver: Receiver;
  output: Output | undefined;
  /** For a pool: the megabytes at which a child says that it is due to be replaced. */
  recycle?: StartMessage['recycle'];
  /** For a pool that recycles its workers. */
  compileCache?: CompileCache | undefined;
}

interface Start {
  /** The parent will wait for the start without its event loop. */
  isBlocked: boolean;
  /** For each child to launch, what to add to its environment. Default: one child. */
  environments?: Record<string, string>[];
}

/** Resolves once the last processes that were launched early, for a source that proved invalid, have been reaped. */
let discarded: Promise<unknown> = Promise.resolve();

/**
 * Checks a source and takes its snapshot. Call it in the same tick as `entry`, the function that the user called. With
 * `start`, the first children's processes are launched at once, and the caller must then create a `Child` for each.
 */
export function configFor(
  name: string,
  entry: (...args: never[]) => unknown,
  source: unknown,
  options: ServingOptions & SourceOptions & { signal?: AbortSignal },
  start?: Start,
): WorkerConfig {
  requireChildren();
  if (start?.isBlocked && !CAN_BLOCK) throw cannotBlock();
  const { args, export: exported, init, context, from, signal, ...rest } = bare(options);
  const own = bare(rest);
  const settings = settingsFor(own);
  processes.requireSupport(settings);
  checkSource(name, source, bare(options));
  if (settings.threads && (!isModule(source) || own.threadsafe)) {
    const why = own.threadsafe
      ? '"threadsafe", which runs one call at a time'
      : 'a source that is not a module. Pass its URL';
    throw new ForklineError('ERR_INVALID_OPTION', `${name} cannot use the option "threads" with ${why}.`);
  }
  if (settings.threads) installedFile(THREAD_FILE, 'The option "threads"');
  if (settings.maxRssMb) usage.requireResidentMemory();
  const needsNode =
    (IS_BUN || IS_DENO) && (['inspect', 'diagnostics', 'handles'] as const).find((name) => settings[name]);
  if (needsNode) {
    const what = needsNode === 'handles' ? 'pipes' : 'inspector';
    const message = `The option "${needsNode}" needs the ${what} of Node. Leave it out, or use Node.`;
    throw new ForklineError('ERR_UNSUPPORTED', message);
  }
  signal?.throwIfAborted();

  const { maxMessageBytes: limit, copies, handles = false } = settings;
  const receiver = { limit, readsTape: true, isFamily: true, handles, copies };
  const site = callerOf(entry);
  const describe = () => describeSource(source, bare(options), site, receiver);
  // A child boots while its source is described, unless its flags have to name the source's files.
  const early = settings.permissions && describe();
  const confinement = early && confinementFor(settings.permissions as Permissions, settings, early);
  const commandLine = commandLineFor(settings, from === undefined ? site.file : fileAt(from), confinement);
  const { isBlocked, environments = [{}] } = bare<Start>(start ?? { isBlocked: false, environments: [] });
  const commandLines = environments.map((added) => ({ ...commandLine, env: { ...commandLine.env, ...added } }));
  const launched = processesFor(commandLines, isBlocked);
  try {
    return {
      source: early ?? describe(),
      settings,
      commandLine,
      launched,
      cwd: settings.cwd ?? currentFolder(),
      context: currentContext(),
      receiver,
      recycle: undefined,
      compileCache: undefined,
      output: settings.stdio === 'pipe' ? new Output() : undefined,
    };
  } catch (error) {
    for (const { child } of launched) {
      child.keepAlive(true);
      child.kill();
    }
    discarded = Promise.all(launched.map(({ child }) => child.ended));
    throw error;
  }
}

/** The traits of a worker or a pool, before it is known which child gets a call. */
export function traitsOf({ settings, source }: WorkerConfig): Traits {
  return { name: settings.name, pid: undefined, context: source.context, debugger: undefined };
}

/**
 * Calls `configure` and then `start`, in this tick. If `configure` throws, this rejects once any process that it
 * launched has been reaped.
 */
export function startWith<T>(configure: () => WorkerConfig, start: (config: WorkerConfig) => Promise<T>): Promise<T> {
  let config: WorkerConfig;
  try {
    config = configure();
  } catch (error) {
    return discarded.then(() => Promise.reject(error));
  }
  return start(config);
}
