import { integer, isRecord, milliseconds, type Rule, type Rules, rule, text } from '../base/options.js';
import { guardRules } from '../transport/guards.js';

export interface ClusterOptions {
  /** The engine's addresses, such as `nats://127.0.0.1:4222`. */
  servers: readonly string[];
  /** Services and their clients authenticate each other with this. Credentials for the engine go in `nats`. */
  secret?: string | Uint8Array;
  /** Keeps development, test and production apart on one engine. Default: `default`. */
  env?: string;
  /** How many nodes keep each stream. Default: 3 where the engine is a cluster, and otherwise 1. */
  replicas?: number;
  /** The address at which others reach this machine. Default: the local address of its route to the engine. */
  host?: string;
  /** The NATS client's own options, such as credentials and TLS. */
  nats?: object;
  /** Milliseconds to go on trying when the engine does not answer. Default: 15,000. */
  timeout?: number;
}

export const DEFAULT_ENV = 'default';

export const serverList: Rule = {
  ...rule(
    'an array of addresses such as nats://127.0.0.1:4222',
    (value) => Array.isArray(value) && value.length > 0 && value.every(text.accepts),
  ),
  secret: true,
};

export const nameRule: Rule = rule(
  'a string of 1 to 200 characters',
  (value) => typeof value === 'string' && value.length > 0 && value.length <= 200,
);

export const clusterRules: Rules<ClusterOptions> = {
  servers: serverList,
  secret: guardRules.secret,
  env: nameRule,
  replicas: integer(1, 5),
  host: rule(
    'an IP address or a host name, with no port',
    (value) => typeof value === 'string' && /^([\w.-]+|[\da-f:.]*:[\da-f.]*:[\da-f:.]*)$/i.test(value),
  ),
  nats: { ...rule("an object of the NATS client's options", isRecord), secret: true },
  timeout: milliseconds,
};
