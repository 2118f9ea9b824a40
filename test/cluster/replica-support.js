import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { defer } from '../support/defer.js';

/** The stream of an environment's one replica, as the engine's own client sees it. */
export async function storedLog(t, { servers, env }) {
  const nats = await connect({ servers, reconnectTimeWait: 100, maxReconnectAttempts: -1 });
  defer(t, () => nats.close());
  const manager = await jetstreamManager(nats);
  const streams = await manager.streams.list().next();
  const { name, subjects } = streams.find(({ config }) => JSON.parse(config.description).env === env).config;
  const lastSnapshot = () => manager.streams.getMessage(name, { last_by_subj: subjects[0].replace('*', 'snapshot') });
  return { name, manager, lastSnapshot, state: async () => (await manager.streams.info(name)).state };
}
