import { warn } from '../base/warnings.js';
import type { EnvironmentChanges, StartMessage } from '../child/control.js';
import { nearestFolder } from '../platform/folders.js';
import { describeWorker } from '../rpc/calls/traits.js';
import { isWatched } from '../source/tools/watchers.js';
import { formatAddress, localAddress } from '../transport/address.js';
import { workerAddress } from '../transport/directory.js';
import type { WorkerConfig } from './config.js';
import type { SocketPlace } from './socket.js';

/** What one child is told, once its process runs. */
export function startMessageFor(
  config: WorkerConfig,
  pid: number,
  env: EnvironmentChanges,
  socket: StartMessage['socket'],
): StartMessage {
  const { source, settings, recycle } = config;
  const {
    psname,
    threads,
    threadsafe,
    dumped = false,
    copies = false,
    maxMessageBytes,
    nice,
    signals = 'shutdown',
  } = settings;
  const cwd = config.cwd && nearestFolder(config.cwd);
  if (cwd !== config.cwd)
    warn(
      `The folder ${config.cwd} has gone, so worker ${describeWorker({ pid, name: settings.name })} starts in ${cwd}.`,
    );
  const { text } = source;
  // Later children load the same modules, so only the first child compares its modules with the parent's.
  if (text.outline) source.text = { ...text, outline: undefined };
  return {
    source: text,
    name: settings.name,
    psname,
    argv: settings.argv ?? [],
    diagnostics: settings.diagnostics ?? false,
    handles: settings.handles ?? false,
    inspect: settings.inspect ?? false,
    cwd: config.commandLine.cwd === undefined ? cwd : undefined,
    env,
    socket,
    threadsafe,
    dumped,
    copies,
    threads,
    recycle,
    reportsFiles: isWatched(),
    maxHeapMb: settings.maxHeapMb,
    terminal: settings.terminal,
    nice,
    signals,
    grace: settings.grace === Infinity ? null : settings.grace,
    maxMessageBytes,
  };
}

export function socketOf(
  place: SocketPlace | undefined,
  supervised: boolean,
  isBlocked: boolean,
): StartMessage['socket'] {
  if (!place) return undefined;
  const { path, secret, temporary } = place;
  return {
    path,
    secret,
    temporary,
    address: workerAddress(uriOf(place), supervised),
    isUnclaimed: isBlocked && !temporary,
  };
}

export function uriOf({ path, secret }: { path: string; secret?: string | undefined }): string {
  return formatAddress(localAddress(path, secret));
}
