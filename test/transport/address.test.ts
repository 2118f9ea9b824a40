import assert from 'node:assert/strict';
import { test } from 'node:test';
import { accessCheck } from '../../src/transport/access.js';
import { formatAddress, parseAddress } from '../../src/transport/address.js';

test('an address is parsed, and formatted back', () => {
  for (const [uri, address] of Object.entries({
    'unix:///tmp/a b%20#?.sock': { scheme: 'unix', path: '/tmp/a b%20#?.sock', secret: undefined },
    [`unix:///${'a'.repeat(102)}`]: { scheme: 'unix', path: `/${'a'.repeat(102)}`, secret: undefined },
    'tcp://127.0.0.1:0': { scheme: 'tcp', host: '127.0.0.1', port: 0 },
    'tcp://[::1]:65535': { scheme: 'tcp', host: '::1', port: 65535 },
    'tls://db-1.example:443': { scheme: 'tls', host: 'db-1.example', port: 443 },
  })) {
    assert.deepEqual(parseAddress(uri), address);
    assert.equal(formatAddress(parseAddress(uri)), uri);
  }
});

test('a malformed address is refused', () => {
  const paths = ['unix://relative', 'unix:///', 'unix:///a/', 'unix:///a\0b', `unix:///${'é'.repeat(52)}`, '/tmp/a'];
  const hosts = [
    'tcp://host',
    'tcp://:1',
    'tcp://host:65536',
    'tcp://::1:1',
    'tcp://[host]:1',
    'tcp://a:1/b',
    'http://a:1',
    'pipe://name',
  ];
  for (const uri of [...paths, ...hosts, 'tcp://a:1\n', '', undefined, 80]) {
    assert.throws(() => parseAddress(uri), { code: 'ERR_INVALID_OPTION' }, String(uri));
  }
});

test('a password in an address stays out of the error', () => {
  assert.throws(
    () => parseAddress('tcp://user:hunter2@host:1'),
    ({ message }) => /"secret"/.test(message) && !message.includes('hunter2'),
  );
});

test('access lists match ranges, mapped addresses and zones', () => {
  const allows = accessCheck(['10.0.0.0/8', 'fe80::/10'], ['10.1.0.0/16']);
  for (const address of ['10.0.0.1', '::ffff:10.0.0.1', 'fe80::1%eth0']) assert.equal(allows(address), true, address);
  for (const address of ['10.1.0.1', '::ffff:10.1.0.1', '11.0.0.1', '::1', undefined])
    assert.equal(allows(address), false, address);
  for (const entry of ['localhost', '10.0.0.0/33', '::/129', '10.0.0.0/']) {
    assert.throws(() => accessCheck([entry]), { code: 'ERR_INVALID_OPTION' });
  }
});
