// The other machine of bench/cluster.js, in each of its roles.
import { jetstream } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { joinCluster } from '../../dist/cluster.js';
import { pool } from '../../dist/index.js';

const add = (a, b) => a + b;

export async function service(settings) {
  const { uri } = await (await joinCluster(settings)).publish('sums', { add });
  return { uri };
}

export async function queue(settings, concurrency) {
  const cluster = await joinCluster(settings);
  await cluster.queue(`sums${concurrency}`).work(await pool({ add }, { size: 1, concurrency }));
  return {};
}

/** The bare queue's consumer. It adds in this process, so it saves the round trip to a pool's worker. */
export async function bare({ servers }, concurrency) {
  const nats = await connect({ servers, noAsyncTraces: true });
  const consumer = await jetstream(nats).consumers.get(`bare${concurrency}`, 'workers');
  const callback = (message) => {
    const { replyTo, args } = message.json();
    nats.publish(replyTo, JSON.stringify(add(...args)));
    message.ack();
  };
  await consumer.consume({ max_messages: concurrency, threshold_messages: concurrency >> 1, callback });
  return {};
}
