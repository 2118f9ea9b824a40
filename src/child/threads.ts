import { join } from 'node:path';
import type { Tinypool } from 'tinypool';
import { ForklineError, messageOf } from '../base/errors.js';
import { beforeLeaving } from '../lifeline/before-leaving.js';
import { THREAD_FILE } from '../package/file-names.js';
import { importLate, packageFolder } from '../package/files.js';
import type { Execute, Task } from '../rpc/calls/service.js';
import { Member } from '../rpc/member.js';
import { type Op, Operation, Type } from '../rpc/messages.js';
import { writesBack } from '../rpc/sync/operations.js';
import { type Outcome, writeBack } from '../rpc/sync/write-back.js';
import { isWatched, reportFiles } from '../source/tools/watchers.js';
import type { SourceText } from '../source/types.js';
import { type Receiver, wrapArguments } from '../wire/parcel.js';
import { type Sealed, seal, unseal } from '../wire/sealed.js';

const THREAD: Receiver = { limit: Infinity, readsTape: true };

export interface ThreadData {
  source: SourceText;
  args: Sealed;
  /** Describes the process that finally receives the results. */
  receiver: Receiver;
  /** Holds 1 from a thread's crash until the next call. */
  crashed: Int32Array;
  /** Whether the reply to `load` lists the files that the thread has loaded. */
  reportsFiles: boolean;
}

/** A call on the module, or a request to load or dispose of it. */
export interface ThreadTask {
  op: Op | 'load' | 'dispose';
  path: readonly string[];
  operation: Task['operation'];
  args: Sealed;
  stores: Sealed | undefined;
}

export type ThreadReply = [failed: boolean, outcome: Sealed];

/** Loads the source in each of `count` threads. Interrupting a call ends its thread, and a new thread replaces it. */
export async function startThreads(
  count: number,
  source: SourceText,
  args: unknown[],
  limit: number,
): Promise<Execute> {
  const { Tinypool } = await importLate<typeof import('tinypool')>('tinypool');
  const reportsFiles = isWatched();
  const threads = new Tinypool({
    filename: join(packageFolder() as string, THREAD_FILE),
    minThreads: count,
    maxThreads: count,
    // With atomics an idle thread sleeps, and its timers and sockets with it.
    useAtomics: false,
    argv: process.argv.slice(2),
    workerData: {
      source,
      args: seal(wrapArguments(args, THREAD, 'copy')),
      receiver: { limit, readsTape: true },
      crashed: new Int32Array(new SharedArrayBuffer(4)),
      reportsFiles,
    } satisfies ThreadData,
  });
  // A thread that fails between calls has no call to reject, so its error is only logged. tinypool replaces the thread.
  threads.on('error', (error) => console.error(error));
  reportExits(threads);

  const send = async (asked: Omit<Task, 'op'> & Pick<ThreadTask, 'op'>, signal?: AbortSignal): Promise<unknown> => {
    const { op, member, operation, stores } = asked;
    const parcel = wrapArguments(asked.args, { ...THREAD, listsObjects: writesBack(operation) }, 'copy');
    const task: ThreadTask = { op, path: member.path, operation, args: seal(parcel), stores };
    const transferList = task.args.runs.map((bytes) => bytes.buffer as ArrayBuffer);
    let reply: ThreadReply;
    try {
      reply = await threads.run(task, { signal, transferList });
    } catch (cause) {
      if (signal?.aborted) throw cause;
      // A late reply makes tinypool give the next call to a thread that it has already ended. That call never began.
      if (messageOf(cause) === 'Terminating worker thread') return send(asked, signal);
      throw threadEnded(member, cause);
    }
    const [failed, outcome] = reply;
    const [value] = unseal(outcome, { originals: parcel.objects });
    if (failed) throw value;
    return writesBack(operation) ? writeBack(value as Outcome) : value;
  };
  // A thread takes one task at a time, so with all of them idle each gets one.
  const tellAll = (op: 'load' | 'dispose') =>
    Array.from({ length: count }, () => send({ op, member: Member.self, args: [] }));
  const [files] = await Promise.all(tellAll('load'));
  if (reportsFiles) reportFiles(files as string[]);
  const fail = (error: unknown) => {
    console.error(error);
    process.exitCode = 1;
  };
  beforeLeaving.add(() => Promise.all(tellAll('dispose').map((disposal) => disposal.catch(fail))));
  return (task, signal) => {
    const { op, operation } = task;
    if (op !== Type.Set && operation !== Operation.Change && operation !== Operation.Delete) return send(task, signal);
    const message = 'Cannot set a field with "threads": each thread has its own copy. Set it in "init".';
    throw new ForklineError('ERR_INVALID_OPTION', message);
  };
}

/**
 * tinypool replaces a thread that throws, but not one that calls `process.exit`. So an exit is reported as an error.
 */
function reportExits(threads: Tinypool): void {
  const watched = new WeakSet<object>();
  const watch = () => {
    for (const thread of threads.threads) {
      if (watched.has(thread)) continue;
      watched.add(thread);
      thread.once('exit', (code: number) => {
        if (threads.threads.includes(thread)) thread.emit('error', new Error(`The thread exited with code ${code}`));
      });
    }
  };
  process.on('worker', watch);
  watch();
}

function threadEnded({ name }: Member, cause: unknown): ForklineError {
  const loss = name ? `"${name}" has no answer` : 'its work is lost';
  const message = `A thread of worker ${process.pid} ended, so ${loss}: ${messageOf(cause)}. Mend that in the module.`;
  return new ForklineError('ERR_WORKER_EXITED', message, { pid: process.pid, method: name, cause });
}
