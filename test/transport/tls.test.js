import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createSecureContext } from 'node:tls';
import { connect, serve } from 'forkline';
import { certificate, pfxOf } from '../support/certificates.js';
import { connected, SECRET, served } from '../support/servers.js';

const uri = 'tls://127.0.0.1:0';
const api = { hello: () => 'hello' };
const [ours, other] = [certificate('ours'), certificate('other')];
const identity = certificate('server', { issuer: other, isLeaf: true });
const member = certificate('member', { issuer: ours, isLeaf: true });
const branch = certificate('branch', { issuer: ours });
const chained = (leaf, ...rest) => ({ key: leaf.key, cert: [leaf, ...rest].map(({ cert }) => cert).join('') });
const stranger = certificate('stranger', { issuer: other, isLeaf: true });
const namesake = certificate('ours', { issuer: other });

const MEMBERS = {
  member,
  'a member of a branch': chained(certificate('far', { issuer: branch, isLeaf: true }), branch),
};
const STRANGERS = {
  stranger,
  "a stranger who shows a member's chain": chained(stranger, member, ours),
  'one whose authority has the name of ours': chained(certificate('fake', { issuer: namesake }), namesake, ours),
  'one whom a member has signed': chained(certificate('guest', { issuer: member }), member),
};
const trustingBoth = createSecureContext({ ...identity, ca: [ours.cert, other.cert] });
const SET_UPS = {
  'a key and a certificate': identity,
  'a pfx that holds another authority': { pfx: pfxOf(identity, other) },
  'an SNICallback that trusts another authority': { SNICallback: (_name, done) => done(null, trustingBoth) },
};

for (const [name, tls] of Object.entries(SET_UPS)) {
  for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
    test(`with no secret and ${name}, only those whom our ca has signed get in, on ${maxVersion}`, async (t) => {
      const server = await served(t, api, { uri, tls: { ...tls, maxVersion, ca: ours.cert, requestCert: true } });
      const optionsOf = (client) => ({ tls: { ...client, ca: other.cert, servername: 'localhost' } });
      for (const [who, client] of Object.entries(MEMBERS)) {
        assert.equal(await (await connected(t, server, optionsOf(client))).hello(), 'hello', who);
      }
      // On TLS 1.2, Node's own refusal is a closed socket and no more.
      const refusals = maxVersion === 'TLSv1.2' ? /^ERR_(DENIED|DISCONNECTED)$/ : 'ERR_DENIED';
      for (const [who, client] of Object.entries(STRANGERS)) {
        await assert.rejects(connect(server.uri, optionsOf(client)), { code: refusals }, who);
      }
    });
  }
}

test('a set-up that would not check what it seems to is refused', async () => {
  const checking = { ...identity, ca: ours.cert, requestCert: true };
  for (const [change, message, secret] of [
    [{ requestCert: 'true' }, /requestCert/],
    [{ requestCert: 1 }, /requestCert/, SECRET],
    [{ rejectUnauthorized: false }, /secret/],
    [{ ca: [] }, /secret/],
    [{ ca: '/etc/ca.pem' }, /contents of its file/],
    [{ pskCallback: () => Buffer.alloc(32) }, /pskCallback/],
    [{ crl: [], SNICallback() {} }, /crl/],
  ]) {
    await assert.rejects(serve(api, { uri, secret, tls: { ...checking, ...change } }), {
      code: 'ERR_INVALID_OPTION',
      message,
    });
  }
});

test("a client's certificate can come in a secureContext", async (t) => {
  const server = await served(t, api, {
    uri,
    tls: { ...identity, ca: Buffer.from(other.cert + ours.cert), requestCert: true },
  });
  const secureContext = createSecureContext({ ...member, ca: other.cert });
  assert.equal(await (await connected(t, server, { tls: { secureContext } })).hello(), 'hello');
});
