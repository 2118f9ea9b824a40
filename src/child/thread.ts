// The program of each thread behind the `threads` option.
import { workerData } from 'node:worker_threads';
import { ignore } from '../errors.js';
import { Member } from '../rpc/member.js';
import type { Op } from '../rpc/messages.js';
import { perform } from '../rpc/reach.js';
import { seal, unseal } from '../wire/batch.js';
import { wrapValue } from '../wire/parcel.js';
import { explainCapture } from './compile.js';
import { load } from './load.js';
import type { ThreadData, ThreadReply, ThreadTask } from './threads.js';

// tinypool puts its own data first.
const [, { source, args }] = workerData as [unknown, ThreadData];
const loaded = load(source, unseal(args));
loaded.catch(ignore);

export default async function handle({ op, path, args }: ThreadTask): Promise<ThreadReply> {
  try {
    const { value } = await loaded;
    const result = op && (await perform(value, op as Op, Member.self.descend(path), unseal(args)));
    return [false, seal(wrapValue(result, 'copy', 'result'))];
  } catch (thrown) {
    return [true, seal(wrapValue(explainCapture(thrown, source), 'copy', 'the thrown value'))];
  }
}
