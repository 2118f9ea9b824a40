import { isRecord } from '../base/options.js';
import type { Cluster, ClusterOptions } from '../cluster/index.js';
import { clusterRules, nameRule } from '../cluster/options.js';
import { reword } from './client.js';
import { type Flag, type Flags, UsageError } from './command.js';

export const clusterFlags: Record<string, Flag> = {
  servers: { value: 'list', help: "The engine's addresses, such as nats://127.0.0.1:4222, with commas between" },
  env: { value: 'name', help: "The cluster's environment. Default: default" },
};

export const NATS_NOTE = 'The engine\'s credentials go in FORKLINE_NATS, as JSON such as {"token":"..."}.';

const flagRules = { env: nameRule, publish: nameRule, queue: nameRule, host: clusterRules.host };

export function clusterOptions(flags: Flags): ClusterOptions {
  const servers = flags.get('servers')?.match(/[^,\s]+/g);
  if (!servers) throw new UsageError("Give the engine's addresses, as in --servers nats://127.0.0.1:4222.");
  if (servers.some((server) => server.includes('@')))
    throw new UsageError(`--servers holds no user or password. ${NATS_NOTE}`);
  for (const [flag, { accepts, expected }] of Object.entries(flagRules)) {
    const word = flags.get(flag);
    if (word !== undefined && !accepts(word))
      throw new UsageError(`--${flag} must be ${expected}. Received "${word}".`);
  }
  return { servers, env: flags.get('env'), host: flags.get('host'), nats: natsOptions() };
}

/** Imports the cluster code lazily, so that a plain `serve` does not pay for loading it. */
export async function join(options: ClusterOptions): Promise<Cluster> {
  const { joinCluster } = await import('../cluster/index.js');
  return joinCluster(options).catch((error) => Promise.reject(reword(error)));
}

function natsOptions(): object {
  try {
    const options: unknown = JSON.parse(process.env.FORKLINE_NATS || '{}');
    if (isRecord(options)) return options;
  } catch {
    // The parser's message would quote the credentials.
  }
  throw new UsageError('FORKLINE_NATS must be a JSON object of the NATS client\'s options, such as {"token":"..."}.');
}
