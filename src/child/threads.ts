import { createRequire } from 'node:module';
import { ForklineError } from '../errors.js';
import { Member } from '../rpc/member.js';
import { Type } from '../rpc/messages.js';
import type { Execute } from '../rpc/service.js';
import { seal, unseal } from '../wire/batch.js';
import { wrapArguments } from '../wire/parcel.js';
import type { SourcePlan } from './plan.js';

export interface ThreadData {
  source: SourcePlan;
  args: Uint8Array[];
}

/** A call on the module, or with no `op` a wait for the module to load. Values cross in our own form, to stay exact. */
export interface ThreadTask {
  op: number | undefined;
  path: readonly string[];
  args: Uint8Array[];
}

export type ThreadReply = [failed: boolean, outcome: Uint8Array[]];

/** Loads the source in each of `count` threads. A call that is interrupted ends its thread, and another takes over. */
export async function startThreads(count: number, source: SourcePlan, args: unknown[]): Promise<Execute> {
  const { Tinypool } = await import('tinypool');
  const threads = new Tinypool({
    filename: createRequire(import.meta.url).resolve('./forkline-thread.js'),
    minThreads: count,
    maxThreads: count,
    // With atomics an idle thread sleeps, and its timers and sockets with it.
    useAtomics: false,
    workerData: { source, args: seal(wrapArguments(args, 'copy')) } satisfies ThreadData,
  });
  // A thread that fails between calls has failed nobody's call, and is replaced.
  threads.on('error', (error) => console.error(error));

  const send = async (op: number | undefined, { path }: Member, values: unknown[], signal?: AbortSignal) => {
    const task: ThreadTask = { op, path, args: seal(wrapArguments(values, 'copy')) };
    const transferList = task.args.map((bytes) => bytes.buffer as ArrayBuffer);
    const [failed, outcome]: ThreadReply = await threads.run(task, { signal, transferList });
    const [value] = unseal(outcome);
    if (failed) throw value;
    return value;
  };
  await Promise.all(Array.from({ length: count }, () => send(undefined, Member.self, [])));
  return (op, member, values, signal) => {
    if (op !== Type.Set) return send(op, member, values, signal);
    const message = 'Cannot set a field with "threads": each thread has its own copy. Set it in "init".';
    throw new ForklineError('ERR_INVALID_OPTION', message);
  };
}
