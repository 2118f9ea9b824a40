import type { ServiceInfo } from '../../cluster/index.js';
import { connect } from '../../index.js';
import { reword } from '../client.js';
import { clusterFlags, clusterOptions, join, NATS_NOTE } from '../cluster.js';
import type { Command } from '../command.js';
import { clusterSecret, secretFlag } from '../credentials.js';
import { columns, describeFailure, oneLine, print } from '../output.js';

type Row = ServiceInfo & { problem?: string | null };

export const command: Command = {
  operands: [],
  optional: 'name',
  flags: {
    ...clusterFlags,
    check: { help: 'Connect to each instance. Fail if one does not answer, or if there is none' },
    json: { help: 'Print an array of { name, id, host, pid, uri }, with problem after --check' },
    ...secretFlag,
  },
  notes: ['[name] lists the instances of that name alone.', NATS_NOTE],
  async run([name], flags) {
    const options = clusterOptions(flags);
    const secret = flags.has('check') ? clusterSecret('--check', flags) : undefined;
    const cluster = await join(options);
    const listed = await (name === undefined ? cluster.services() : cluster.findAll(name)).finally(() =>
      cluster.close(),
    );
    const rows: Row[] = secret ? await Promise.all(listed.map((service) => check(service, secret))) : listed;
    await print(flags.has('json') ? JSON.stringify(rows) : table(rows, secret !== undefined));
    if (secret && rows.length === 0) throw new Error('No instance is published. Check the name and --env.');
    const failed = rows.filter(({ problem }) => problem).length;
    if (failed > 0) throw new Error(`${failed} of ${rows.length} instances failed the check.`);
  },
};

async function check(service: ServiceInfo, secret: string): Promise<Row> {
  try {
    await (await connect(service.uri, { secret })).close();
    return { ...service, problem: null };
  } catch (error) {
    return { ...service, problem: describeFailure(reword(error)) };
  }
}

function table(rows: Row[], checked: boolean): string {
  const cells = rows.map(({ name, host, pid, uri, problem }) =>
    [name, host, `${pid}`, uri, problem ?? 'ok'].map(oneLine),
  );
  return columns([['NAME', 'HOST', 'PID', 'ADDRESS', 'CHECK'], ...cells].map((row) => row.slice(0, checked ? 5 : 4)));
}
