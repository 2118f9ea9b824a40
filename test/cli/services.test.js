import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { joined, NEEDS_NATS, ownEngine, settingsFor, sharedEngine } from '../support/nats.js';
import { SECRET } from '../support/servers.js';
import { until } from '../support/wait.js';
import { fails, outputOf, SUBJECT, served } from './support.js';

const withSecret = { env: { FORKLINE_SECRET: SECRET } };
const flagsFor = ({ servers, env }) => ['--servers', servers.join(), '--env', env];

test("a mistake in a cluster's flags gives exit code 2", async (t) => {
  const servers = ['--servers', 'nats://127.0.0.1:1'];
  const queue = ['serve', SUBJECT, '--queue', 'a', ...servers];
  const mistakes = [
    [['services'], /Give the engine's addresses/],
    [['services', '--servers', 'nats://me:hidden@127.0.0.1:1'], /holds no user or password/],
    [['services', '--check', ...servers], /--check needs the cluster's secret/],
    [['serve', SUBJECT, '--publish', 'a', ...servers], /--publish needs the cluster's secret/],
    [['serve', SUBJECT, ...servers], /--servers needs --publish or --queue/],
    [[...queue, '--listen', 'tcp://127.0.0.1:0'], /--listen does not go with/],
    [[...queue, '--host', '127.0.0.1:80'], /--host must be .* no port/],
    [queue, /^(?!.*hidden).*FORKLINE_NATS must be/, { env: { FORKLINE_NATS: 'hidden' } }],
  ];
  for (const [args, pattern, options] of mistakes) assert.equal(await fails(t, args, 2, pattern, options), '');
});

describe('with an engine', NEEDS_NATS, () => {
  const engine = sharedEngine();

  test('serve --publish is found, listed and checked, and withdrawn at SIGTERM', async (t) => {
    const settings = settingsFor(engine);
    const flags = flagsFor(settings);
    const cluster = await joined(t, settings);
    const { uri, pid, child, ended } = await served(t, ['--publish', 'my math', ...flags], withSecret);
    const { object } = await cluster.find('my math');
    assert.equal(await object.add(40, 2), 42);

    const [listed] = JSON.parse(await outputOf(t, ['services', '--json', ...flags]));
    assert.deepEqual(listed, { name: 'my math', id: listed.id, host: '127.0.0.1', pid, uri });
    const table = await outputOf(t, ['services', 'my math', '--check', ...flags], withSecret);
    assert.match(table, new RegExp(`^NAME .* CHECK\\nmy math +127.0.0.1 +${pid} +${uri} +ok\\n$`));
    const wrong = { env: { FORKLINE_SECRET: `not ${SECRET}` } };
    const checked = await fails(t, ['services', '--check', '--json', ...flags], 1, /1 of 1 instances failed/, wrong);
    assert.match(JSON.parse(checked)[0].problem, /ERR_DENIED/);
    await fails(t, ['services', 'other', '--check', ...flags], 1, /No instance is published/, withSecret);

    const underWay = object.hold(async () => {
      child.kill();
      await until(async () => (await cluster.services()).length === 0, 'the name to go');
      return 'finished';
    });
    assert.equal(await underWay, 'finished');
    assert.equal((await ended).code, 0);
  });

  test('serve --queue runs jobs in workers, with no secret', async (t) => {
    const settings = settingsFor(engine);
    const { uri: line, pid, child, ended } = await served(t, ['--queue', 'sums', ...flagsFor(settings)]);
    assert.equal(line, 'Working on the queue sums');
    const { object } = (await joined(t, settings)).queue('sums');
    assert.equal(await object.add(40, 2), 42);
    assert.notEqual(await object.pid(), pid);
    child.kill();
    assert.equal((await ended).code, 0);
  });

  test('credentials come from FORKLINE_NATS, and an engine that is down is reported', async (t) => {
    const credentials = { token: 'open-sesame' };
    const guarded = await ownEngine(t, { config: 'authorization { token: "open-sesame" }', credentials });
    const flags = flagsFor(settingsFor(guarded));
    await fails(t, ['services', ...flags], 1, /refused us.*FORKLINE_NATS/);
    const env = { FORKLINE_NATS: JSON.stringify(credentials) };
    assert.equal(await outputOf(t, ['services', '--json', ...flags], { env }), '[]\n');
    await guarded.stop();
    await fails(t, ['serve', SUBJECT, '--queue', 'a', ...flags], 1, /nats-server -js.*--servers/);
  });
});
