import type { AsyncResource } from 'node:async_hooks';
import { ForklineError } from '../errors.js';
import { currentFolder } from '../folder.js';
import { currentScope } from '../rpc/context.js';
import { callerOf } from '../source/call-site.js';
import { describeSource, type Source, type SourceOptions } from '../source/describe.js';
import type { Receiver } from '../wire/parcel.js';
import { type CommandLine, commandLineFor } from './command-line.js';
import { childEntry } from './entry.js';
import { type ServingOptions, type Settings, settingsFor } from './options.js';
import { Output } from './output.js';

/** All that is needed to start a child, and to start it again. */
export interface WorkerConfig {
  source: Source;
  /** What went into `commandLine` is left out, since a change to it here would do nothing. */
  settings: Omit<Settings, 'env' | 'stdio'>;
  /** These are as they were when the source was given, so that a later child starts as the first did. */
  commandLine: CommandLine;
  cwd: string | undefined;
  scope: AsyncResource;
  /** What its children take. */
  receiver: Receiver;
  output: Output | undefined;
  reportsHeap?: boolean;
}

/** Checks a source and takes its snapshot. Call it in the same tick as `entry`, the function that the user called. */
export function configFor(
  name: string,
  entry: (...args: never[]) => unknown,
  source: unknown,
  options: ServingOptions & SourceOptions & { signal?: AbortSignal },
): WorkerConfig {
  childEntry();
  const { args, export: exported, init, from, signal, ...own } = options;
  const settings = settingsFor(own);
  const receiver = { limit: settings.maxMessageBytes, trusted: true, copies: settings.copies };
  const described = describeSource(name, source, options, callerOf(entry), receiver);
  if (settings.threads && (described.text.form !== 'module' || own.threadsafe)) {
    const why = own.threadsafe
      ? '"threadsafe", which runs one call at a time'
      : 'a source that is not a module. Pass its URL';
    throw new ForklineError('ERR_INVALID_OPTION', `${name} cannot use the option "threads" with ${why}.`);
  }
  signal?.throwIfAborted();
  return {
    source: described,
    settings,
    commandLine: commandLineFor(settings, described.text.from),
    cwd: settings.cwd ?? currentFolder(),
    scope: currentScope(),
    receiver,
    output: settings.stdio === 'pipe' ? new Output() : undefined,
  };
}
