import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { load } from '../../child/load.js';
import { ignore } from '../../errors.js';
import { pool, type Server, serve } from '../../index.js';
import { sizeRule } from '../../pool/options.js';
import { deferred } from '../../time.js';
import { describeSource, isFolder } from '../../worker/source.js';
import { type Command, type Flags, UsageError } from '../command.js';
import { listenFlags, listenOptions } from '../listen.js';
import { describeFailure, print } from '../output.js';

/** Under `npx`, one Ctrl+C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 500;

interface Served {
  object: object;
  /** Whether the lock of `--threadsafe` belongs in this process. */
  threadsafe: boolean;
  dispose(): Promise<void>;
}

export const command: Command = {
  operands: ['module'],
  flags: {
    export: { value: 'name', help: 'Serve this export. A class is constructed, and a function is called' },
    workers: { value: 'n', help: 'Serve from a pool of n processes, each with its own object' },
    threadsafe: { help: 'Run calls one at a time. With --workers, one at a time in each worker' },
    ...listenFlags,
  },
  notes: [
    '<module> is a file, or a package that the current folder can import.',
    'tcp:// and tls:// need a secret. tcp:// is not encrypted.',
    'SIGTERM or SIGINT stops it once the calls under way have ended. A second signal stops it at once.',
  ],
  async run([module = ''], flags) {
    if (module === '') throw new UsageError('<module> is empty. Give a file or a package.');
    const size = sizeOf(flags);
    const options = listenOptions(flags);
    const { object, threadsafe, dispose } = await open(module, size, flags).catch((error) => {
      const why = describeFailure(error).replace('the option "export"', '--export').replace('/[eval]', '');
      throw new Error(`Cannot load ${module}: ${why}`);
    });
    const { stop, hurry } = watchSignals();
    let server: Server;
    try {
      server = await serve(object, { ...options, threadsafe });
    } catch (error) {
      await dispose().catch(ignore);
      throw error;
    }
    await print(server.uri).catch(ignore);
    await stop;
    await Promise.race([server.close({ grace: Infinity }).then(dispose), hurry]);
  },
};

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
  if (size !== undefined) {
    // Each worker locks its own object. One lock in front of them all would leave all but one idle.
    const workers = await pool(source, { ...options, size, ...(threadsafe && { threadsafe }) });
    return { object: workers.object as object, threadsafe: false, dispose: () => workers.shutdown() };
  }
  const { value } = await load(describeSource('serve', source, options, options.from).plan, []);
  if (Object(value) !== value) throw new Error(`it gives ${value}, which is not an object or a function.`);
  const object = value as Partial<AsyncDisposable & Disposable>;
  const dispose = async () => (object[Symbol.asyncDispose] ?? object[Symbol.dispose])?.call(object);
  return { object, threadsafe, dispose };
}

/** `stop` resolves at the first signal, and `hurry` rejects at a later one. */
function watchSignals(): { stop: Promise<void>; hurry: Promise<never> } {
  const stop = deferred<void>();
  const hurry = deferred<never>();
  let first: number | undefined;
  const onSignal = (signal: string) => {
    first ??= performance.now();
    stop.resolve();
    if (performance.now() - first > ECHO_MS) hurry.reject(new Error(`${signal} cut short the work under way.`));
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  hurry.promise.catch(ignore);
  return { stop: stop.promise, hurry: hurry.promise };
}
