import { subscribe } from 'node:diagnostics_channel';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { ignore } from '../../base/errors.js';
import type { ClusterOptions, JobFailure } from '../../cluster/index.js';
import { type Pool, pool, serve } from '../../index.js';
import { isFolder } from '../../platform/folders.js';
import { sizeRule } from '../../pool/options.js';
import { describeSource } from '../../source/capture/describe.js';
import { load } from '../../source/load/load.js';
import { ANYONE } from '../../wire/parcel.js';
import { reword } from '../client.js';
import { clusterFlags, clusterOptions, join, NATS_NOTE } from '../cluster.js';
import { type Command, type Flags, UsageError } from '../command.js';
import { clusterSecret } from '../credentials.js';
import { listenFlags, listenOptions } from '../listen.js';
import { describeFailure, oneLine, print, write } from '../output.js';
import { markAsServer } from '../servers.js';
import { cleanUpOnSignals, watchSignals } from '../signals.js';

interface Served {
  object: object;
  /** Whether the lock of `--threadsafe` belongs in this process. */
  threadsafe: boolean;
  workers?: Pool<unknown>;
  dispose(): Promise<void>;
}

/** How calls reach the object: through a listener, a publication or a queue. */
interface Offer {
  line: string;
  uri: string | undefined;
  /** Rejects if the offer ends without being closed. */
  lost?: Promise<never>;
  /** Waits for the calls under way. */
  close(): Promise<void>;
}

export const command: Command = {
  operands: ['module'],
  flags: {
    export: { value: 'name', help: 'Serve this export. A class is constructed, and a function is called' },
    workers: { value: 'n', help: 'Serve from a pool of n processes, each with its own object' },
    threadsafe: { help: 'Run calls one at a time. With --workers, one at a time in each worker' },
    ...listenFlags,
    publish: { value: 'name', help: 'Publish it in a cluster under this name, in place of --listen' },
    queue: { value: 'name', help: "Run the jobs of a cluster's queue on a pool, in place of --listen" },
    ...clusterFlags,
    host: { value: 'address', help: 'Where others reach this machine. Default: the address that faces the engine' },
  },
  notes: [
    '<module> is a file, or a package that the current folder can import.',
    'tcp:// and tls:// need a secret. tcp:// is not encrypted.',
    NATS_NOTE,
    '"forkline stop", SIGTERM or SIGINT stops it once the calls under way have ended. A second signal stops it at once.',
  ],
  async run([module = ''], flags) {
    if (module === '') throw new UsageError('<module> is empty. Give a file or a package.');
    const size = sizeOf(flags);
    const offer = offerFor(flags);
    const served = await open(module, size, flags).catch((error) => {
      const why = describeFailure(error).replace('the option "export"', '--export').replace('/[eval]', '');
      throw new Error(`Cannot load ${module}: ${why}`);
    });
    cleanUpOnSignals();
    const { stop, hurry } = watchSignals();
    const offered = await offer(served).catch(async (error) => {
      await served.dispose().catch(ignore);
      throw error;
    });
    await markAsServer(offered.uri);
    await print(offered.line).catch(ignore);
    try {
      await Promise.race([stop, offered.lost ?? stop]);
    } finally {
      await Promise.race([offered.close().then(served.dispose), hurry]);
    }
  },
};

/** Checks the flags at once, so that a mistake is reported before the module is loaded. */
function offerFor(flags: Flags): (served: Served) => Promise<Offer> {
  const refuse = (names: string[], why: string) => {
    const given = names.find((name) => flags.has(name));
    if (given) throw new UsageError(`--${given} ${why}.`);
  };
  if (flags.has('publish') || flags.has('queue')) {
    refuse(
      ['listen', 'mode', 'tls-key', 'tls-cert'],
      'does not go with --publish or --queue. Give the address in --host',
    );
    const options = clusterOptions(flags);
    const secret = flags.has('publish') ? clusterSecret('--publish', flags) : undefined;
    return (served) => offerToCluster(served, { ...options, secret }, flags);
  }
  refuse(['servers', 'env', 'host'], 'needs --publish or --queue');
  const options = listenOptions(flags);
  return async ({ object, threadsafe }) => {
    const server = await serve(object, { ...options, threadsafe });
    return { line: server.uri, uri: server.uri, close: () => server.close({ grace: Infinity }) };
  };
}

async function offerToCluster(
  { object, threadsafe, workers }: Served,
  options: ClusterOptions,
  flags: Flags,
): Promise<Offer> {
  const [name, queue] = [flags.get('publish'), flags.get('queue')];
  const cluster = await join(options);
  try {
    const publication = name === undefined ? undefined : await cluster.publish(name, object, { threadsafe });
    if (queue !== undefined) subscribe('forkline:job-failed', (failure) => reportFailure(failure as JobFailure));
    const runner = queue !== undefined && workers ? await cluster.queue(queue).work(workers) : undefined;
    const lose = (what: string) => () => {
      throw new Error(`${what}. Check that the engine still takes this process's credentials.`);
    };
    const lost = Promise.race([
      ...(publication ? [publication.wait().then(lose(`"${name}" is no longer published`))] : []),
      ...(runner ? [runner.wait().then(lose(`The work on "${queue}" has stopped`))] : []),
    ]);
    const close = async () => {
      await Promise.all([publication, runner].map((part) => part?.close({ grace: Infinity })));
      await cluster.close();
    };
    lost.catch(ignore);
    return { line: publication?.uri ?? `Working on the queue ${queue}`, uri: publication?.uri, lost, close };
  } catch (error) {
    await cluster.close();
    throw reword(error);
  }
}

function reportFailure({ id, method, error, willRetry }: JobFailure): void {
  const line = `The job ${method}${id === undefined ? '' : ` (${id})`} failed${willRetry ? ', and will be tried again' : ''}: ${describeFailure(error)}`;
  write(process.stderr, `forkline: ${oneLine(line)}\n`).catch(ignore);
}

function sizeOf(flags: Flags): number | undefined {
  const word = flags.get('workers');
  if (word === undefined) return undefined;
  if (/^\d+$/.test(word) && sizeRule.accepts(Number(word))) return Number(word);
  throw new UsageError(`--workers must be ${sizeRule.expected}. Received "${word}".`);
}

async function open(module: string, size: number | undefined, flags: Flags): Promise<Served> {
  const source = existsSync(module) && !isFolder(module) ? resolve(module) : module;
  const options = { export: flags.get('export'), from: process.cwd() };
  const threadsafe = flags.has('threadsafe');
  if (size !== undefined || flags.has('queue')) {
    // Each worker locks its own object. One lock in front of them all would leave all but one idle.
    const workers = await pool(source, { ...options, size, ...(threadsafe && { threadsafe }) });
    return { object: workers.object as object, threadsafe: false, workers, dispose: () => workers.shutdown() };
  }
  const { value } = await load(describeSource(source, options, { file: options.from }, ANYONE).text, []);
  if (Object(value) !== value) throw new Error(`it gives ${value}, which is not an object or a function.`);
  const object = value as Partial<AsyncDisposable & Disposable>;
  const dispose = async () => (object[Symbol.asyncDispose] ?? object[Symbol.dispose])?.call(object);
  return { object, threadsafe, dispose };
}
