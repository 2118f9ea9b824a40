import assert from 'node:assert/strict';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { connect } from 'forkline';
import { certificate } from '../support/certificates.js';
import { isRunning, tempFolder } from '../support/processes.js';
import { deferred, until } from '../support/wait.js';
import { fails, outputOf, SUBJECT, served } from './support.js';

async function objectAt(t, uri) {
  const client = await connect(uri);
  t.after(() => client.close());
  return client.object;
}

/** Starts a call, and resolves once it is running. It ends when `finish` is called. */
async function hold(object) {
  const [running, finished] = [deferred(), deferred()];
  const result = object.hold((pid) => {
    running.resolve(pid);
    return finished.promise;
  });
  return { pid: await running.promise, finish: finished.resolve, result };
}

for (const [signal, ...flags] of [['SIGTERM'], ['SIGINT'], ['SIGTERM', '--workers', '2']]) {
  test(`${[signal, ...flags].join(' ')}: the call under way ends, and nothing is left`, async (t) => {
    const TMPDIR = tempFolder(t);
    const { uri, child, ended } = await served(t, flags, { env: { TMPDIR } });
    assert.ok(uri.includes(TMPDIR));
    const call = await hold(await objectAt(t, uri));
    child.kill(signal);
    await until(() => !existsSync(uri.slice('unix://'.length)), 'the server to stop listening');
    call.finish('finished');
    assert.equal(await call.result, 'finished');
    assert.deepEqual(await ended, { code: 0, signal: null, stdout: `${uri}\n`, stderr: '' });
    assert.deepEqual(readdirSync(TMPDIR), []);
    assert.equal(isRunning(call.pid), false);
  });
}

test('a later signal stops it at once', async (t) => {
  const { uri, child, ended } = await served(t);
  const cut = assert.rejects((await hold(await objectAt(t, uri))).result, { code: 'ERR_DISCONNECTED' });
  await until(() => !child.kill('SIGINT'), 'the server to end');
  const { code, stderr } = await ended;
  assert.deepEqual({ code, stderr }, { code: 1, stderr: 'forkline: SIGINT cut short the work under way.\n' });
  await cut;
});

test('--export makes the object, --threadsafe locks it, and a stop disposes of it', async (t) => {
  const { uri, child, ended } = await served(t, ['--export', 'Account', '--threadsafe']);
  const account = await objectAt(t, uri);
  assert.deepEqual(await Promise.all([1, 2, 3].map((amount) => account.deposit(amount))), [1, 3, 6]);
  child.kill();
  assert.equal((await ended).stdout, `${uri}\ndisposed true\n`);
});

test('--threadsafe leaves the workers running side by side', async (t) => {
  const object = await objectAt(t, (await served(t, ['--workers', '2', '--threadsafe'])).uri);
  const calls = await Promise.all([hold(object), hold(object)]);
  assert.notEqual(calls[0].pid, calls[1].pid);
  for (const { finish } of calls) finish();
  await Promise.all(calls.map(({ result }) => result));
});

test('a module that cannot be served gives exit code 1', async (t) => {
  await fails(t, ['serve', './missing.js'], 1, /Cannot load \.\/missing\.js/);
  await fails(t, ['serve', SUBJECT, '--export', 'Nope', '--workers', '1'], 1, /Set --export to one that it has/);
  await fails(t, ['serve', SUBJECT, '--export', 'answer'], 1, /gives 42/);
});

test('a secret is the same however its file was saved', async (t) => {
  const secret = 'sésame ouvre-toi';
  const { uri } = await served(t, ['--listen', 'tcp://127.0.0.1:0'], { env: { FORKLINE_SECRET: secret } });
  const file = join(tempFolder(t), 'secret');
  const args = ['call', uri, 'add', '1', '2', '--secret-file', file];
  const wide = () => Buffer.from(`\uFEFF${secret}\r\n`, 'utf16le');
  for (const bytes of [secret, `${secret} \n\n`, `\uFEFF${secret}\r\n`, wide(), wide().swap16()]) {
    writeFileSync(file, bytes);
    assert.equal(await outputOf(t, args, { env: { FORKLINE_SECRET: 'the file wins' } }), '3\n');
  }
  const refused = [
    ['wrong', /secret is wrong.*FORKLINE_SECRET/],
    ['\r\n', /is empty/],
    [Buffer.from(secret, 'latin1'), /Save it as UTF-8/],
    [Buffer.from('no mark', 'utf16le'), /Save it as UTF-8/],
  ];
  for (const [bytes, pattern] of refused) {
    writeFileSync(file, bytes);
    await fails(t, args, 1, pattern);
  }
  await fails(t, ['call', uri, 'answer'], 1, /Only methods/, { env: { FORKLINE_SECRET: secret } });
});

test('tls:// takes a key and a certificate, which the client verifies', async (t) => {
  const folder = tempFolder(t);
  for (const [name, text] of Object.entries(certificate('server'))) writeFileSync(join(folder, name), text);
  const [key, cert] = [join(folder, 'key'), join(folder, 'cert')];
  const env = { FORKLINE_SECRET: 'secret' };
  const flags = ['--listen', 'tls://127.0.0.1:0', '--tls-cert', cert, '--tls-key'];
  await fails(t, ['serve', SUBJECT, ...flags, cert], 1, /matching pair/, { env });
  const args = ['call', (await served(t, [...flags, key], { env })).uri, 'add', '1', '2'];
  await fails(t, args, 1, /NODE_EXTRA_CA_CERTS/, { env });
  assert.equal(await outputOf(t, args, { env: { ...env, NODE_EXTRA_CA_CERTS: cert } }), '3\n');
});

for (const [signal, ...flags] of [['SIGUSR2'], ['SIGHUP'], ['SIGALRM'], ['SIGUSR2', '--workers', '2']]) {
  test(`${[signal, ...flags].join(' ')} ends it at once, and leaves no socket and no folder`, async (t) => {
    const TMPDIR = tempFolder(t);
    const { child, ended } = await served(t, flags, { env: { TMPDIR } });
    assert.notDeepEqual(readdirSync(TMPDIR), []);
    child.kill(signal);
    assert.equal((await ended).signal, signal);
    // The workers' sockets are their guardian's to remove.
    if (flags.length > 0) await until(() => readdirSync(TMPDIR).length === 0, 'the folders to go');
    assert.deepEqual(readdirSync(TMPDIR), []);
  });
}

test('a signal that the module handles, or that Node ignores, does not end it', async (t) => {
  const preload = `data:text/javascript,process.once('SIGUSR2',()=>console.log('heard'))`;
  const { uri, child, ended } = await served(t, [], { env: { NODE_OPTIONS: `--import ${preload}` } });
  child.kill('SIGXFSZ');
  child.kill('SIGUSR2');
  const call = await hold(await objectAt(t, uri));
  call.finish();
  await call.result;
  child.kill('SIGTERM');
  assert.deepEqual(await ended, { code: 0, signal: null, stdout: `${uri}\nheard\n`, stderr: '' });
});
