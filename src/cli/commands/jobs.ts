import type { Cluster, JobQueue } from '../../cluster/index.js';
import { reword } from '../client.js';
import { clusterFlags, clusterOptions, join, NATS_NOTE } from '../cluster.js';
import { type Command, UsageError } from '../command.js';
import { toLine } from '../json.js';
import { columns, describeFailure, oneLine, print } from '../output.js';

export const command: Command = {
  operands: [],
  optional: 'queue',
  flags: {
    ...clusterFlags,
    failed: { help: 'List the jobs that have failed for good' },
    retry: { value: 'id', help: 'Put a failed job back' },
    cancel: { value: 'id', help: 'Keep a job from running, abort it, or discard its failure' },
    json: { help: 'Print JSON' },
  },
  notes: ['Without [queue] it covers every queue of the environment. --retry and --cancel need one.', NATS_NOTE],
  async run([name], flags) {
    const [action, other] = ['retry', 'cancel', 'failed'].filter((flag) => flags.has(flag));
    if (other) throw new UsageError(`Give either --${action} or --${other}.`);
    const isChange = action === 'retry' || action === 'cancel';
    if (isChange && name === undefined) throw new UsageError(`--${action} needs the job's queue.`);
    const cluster = await join(clusterOptions(flags));
    const json = flags.has('json');
    try {
      const names = await namesIn(cluster, name);
      const queues = names.map((queue): Named => [queue, cluster.queue(queue)]);
      if (isChange) await change(queues[0] as Named, action, flags.get(action) as string, json);
      else await (action ? listFailed : listCounts)(queues, json);
    } catch (error) {
      throw reword(error);
    } finally {
      await cluster.close();
    }
  },
};

type Named = [name: string, queue: JobQueue];

async function namesIn(cluster: Cluster, wanted: string | undefined): Promise<string[]> {
  const { queuesOf } = await import('../../cluster/cluster.js');
  const names = await queuesOf(cluster);
  if (wanted === undefined) return names;
  if (!names.includes(wanted)) throw new Error(`There is no queue "${wanted}". Check the name and --env.`);
  return [wanted];
}

async function change([name, queue]: Named, action: 'retry' | 'cancel', id: string, json: boolean): Promise<void> {
  const job = queue.job(id);
  const hasChanged = await job[action]();
  const status = await job.status();
  if (!hasChanged) throw new Error(`Cannot ${action} the job "${id}" of "${name}", which is ${status}.`);
  await print(json ? JSON.stringify({ queue: name, id, status }) : oneLine(`${id} is ${status}`));
}

async function listCounts(queues: Named[], json: boolean): Promise<void> {
  const rows = await Promise.all(queues.map(async ([name, queue]) => ({ queue: name, ...(await queue.counts()) })));
  const cells = rows.map((row) => Object.values(row).map((cell) => oneLine(`${cell}`)));
  await print(json ? JSON.stringify(rows) : columns([['QUEUE', 'WAITING', 'DELAYED', 'RUNNING', 'FAILED'], ...cells]));
}

async function listFailed(queues: Named[], json: boolean): Promise<void> {
  const rows = [];
  for (const [name, queue] of queues) {
    for await (const { id, method, args, error } of queue.failed())
      rows.push({ queue: name, id, method, args: json ? args : [], error: describeFailure(error) });
  }
  const cells = rows.map(({ queue, id, method, error }) => [queue, id, method, error].map(oneLine));
  await print(json ? toLine(rows) : columns([['QUEUE', 'ID', 'METHOD', 'ERROR'], ...cells]));
}
