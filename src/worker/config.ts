import type { AsyncResource } from 'node:async_hooks';
import { ForklineError } from '../base/errors.js';
import { bare } from '../base/options.js';
import type { StartMessage } from '../child/control.js';
import { currentFolder } from '../platform/folders.js';
import { usage } from '../platform/index.js';
import { currentContext } from '../rpc/context.js';
import { CAN_BLOCK, cannotBlock } from '../rpc/sync/blocker.js';
import { callerOf } from '../source/capture/call-site.js';
import { describeSource, formOf, type Source, type SourceOptions } from '../source/capture/describe.js';
import type { Receiver } from '../wire/parcel.js';
import { type CommandLine, commandLineFor } from './command-line.js';
import { installedFile, requireChildren } from './entry.js';
import { type ServingOptions, type Settings, settingsFor } from './options.js';
import { Output } from './output.js';
import { processFor } from './spares.js';

/** All that is needed to start a child, and to start it again. */
export interface WorkerConfig {
  source: Source;
  /** What went into `commandLine` is left out, since a change to it here would do nothing. */
  settings: Omit<Settings, 'env' | 'stdio'>;
  /** `commandLine` and `cwd` are captured when the source is given, so that a later child starts as the first did. */
  commandLine: CommandLine;
  /** The first child's process, if it has been launched already. The first `Child` removes it from this list. */
  launched: ReturnType<typeof processFor>[];
  cwd: string | undefined;
  context: AsyncResource;
  /** What the children can receive: the size limit and the encodings. */
  receiver: Receiver;
  output: Output | undefined;
  /** For a pool: the megabytes at which a child says that it is due to be replaced. */
  recycle?: StartMessage['recycle'];
}

/** Resolves once the last process that was launched early, for a source that proved invalid, has been reaped. */
let discarded: Promise<unknown> = Promise.resolve();

/**
 * Checks a source and takes its snapshot. Call it in the same tick as `entry`, the function that the user called. With
 * `start`, the first child's process is launched early, and the caller must then create its `Child`.
 */
export function configFor(
  name: string,
  entry: (...args: never[]) => unknown,
  source: unknown,
  options: ServingOptions & SourceOptions & { signal?: AbortSignal },
  start?: 'async' | 'blocked',
): WorkerConfig {
  requireChildren();
  if (start === 'blocked' && !CAN_BLOCK) throw cannotBlock();
  const { args, export: exported, init, from, signal, ...rest } = bare(options);
  const own = bare(rest);
  const settings = settingsFor(own);
  if (settings.threads && (formOf(name, source) !== 'module' || own.threadsafe)) {
    const why = own.threadsafe
      ? '"threadsafe", which runs one call at a time'
      : 'a source that is not a module. Pass its URL';
    throw new ForklineError('ERR_INVALID_OPTION', `${name} cannot use the option "threads" with ${why}.`);
  }
  if (settings.threads) installedFile('forkline-thread.js', 'The option "threads"');
  if (settings.maxRssMb) usage.requireResidentMemory();
  signal?.throwIfAborted();

  const receiver = { limit: settings.maxMessageBytes, readsTape: true, copies: settings.copies };
  let commandLine: CommandLine | undefined;
  const launched: WorkerConfig['launched'] = [];
  const launch = (file: string) => {
    if (!start || commandLine) return;
    commandLine = commandLineFor(settings, file);
    launched.push(processFor(commandLine, start === 'blocked'));
  };
  try {
    const described = describeSource(name, source, bare(options), callerOf(entry), receiver, launch);
    return {
      source: described,
      settings,
      commandLine: commandLine ?? commandLineFor(settings, described.text.from),
      launched,
      cwd: settings.cwd ?? currentFolder(),
      context: currentContext(),
      receiver,
      recycle: undefined,
      output: settings.stdio === 'pipe' ? new Output() : undefined,
    };
  } catch (error) {
    for (const { child } of launched) {
      child.keepAlive(true);
      child.kill();
      discarded = child.ended;
    }
    throw error;
  }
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
