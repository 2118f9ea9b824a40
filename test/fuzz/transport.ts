import assert from 'node:assert/strict';
import { Duplex } from 'node:stream';
import { formatAddress, parseAddress } from '../../src/transport/address.js';
import { greet, welcome } from '../../src/transport/handshake.js';
import { chunksOf, codeOf, mutate, type Random } from './engine.js';

const TERMS = { maxMessageBytes: 2 ** 20, addresses: false };

/** A real client and server, with one of their four messages spoiled on its way. */
export async function handshake(random: Random) {
  const secret = random.oneIn(2) ? 'secret' : undefined;
  const spoiled = random.below(secret ? 4 : 2);
  let sent = 0;
  let changed = false;
  const ends: Duplex[] = [1, 0].map(
    (other) =>
      new Duplex({
        read() {},
        write(message, _encoding, done) {
          const bytes = sent++ === spoiled ? mutate(random, message) : message;
          changed ||= !bytes.subarray(0, message.length).equals(message);
          for (const chunk of chunksOf(random, bytes)) ends[other].push(chunk);
          done();
        },
      }),
  );
  // Nothing here waits for I/O, so by the next turn each end has finished or is waiting for bytes that will not come.
  setImmediate(() => ends.map((end) => end.destroy()));
  const halves = [greet(ends[0], TERMS, secret), welcome(ends[1], TERMS, secret, true)];
  const [client, server] = await Promise.all(
    halves.map((half) =>
      half.then(
        ({ maxMessageBytes }) => (maxMessageBytes > 0 ? 'accepted' : assert.fail('It accepted a limit of 0')),
        // A changed byte can also spell the answer of a server that is full.
        (error) => codeOf(error, 'ERR_PROTOCOL', 'ERR_DENIED', 'ERR_DISCONNECTED', 'ERR_LIMIT'),
      ),
    ),
  );
  if (secret && changed) assert.notEqual(client, 'accepted');
  if (secret && changed && spoiled < 3) assert.notEqual(server, 'accepted');
  return client;
}

const URIS = [
  'unix:///tmp/a.sock',
  'tcp://127.0.0.1:80',
  'tls://localhost:65535/',
  'tcp://[::1]:0',
  'tcp://[::1%lo]:1',
];
const PIECES = [...':/[]@%.\0\n09aé', '://', '::', '\ud800'];

/** Only parses: nothing is dialled. */
export function address(random: Random) {
  const valid = random.pick(URIS);
  const at = random.below(valid.length + 1);
  const piece = random.pick(PIECES).repeat(random.pick([1, 1, 2, 100, 50_000]));
  const uri = random.oneIn(2)
    ? valid.slice(0, at) + piece + valid.slice(at + random.below(3))
    : mutate(random, Buffer.from(valid)).toString(random.pick(['latin1', 'utf8']));
  let parsed: ReturnType<typeof parseAddress>;
  try {
    parsed = parseAddress(uri);
  } catch (error) {
    return codeOf(error, 'ERR_INVALID_OPTION');
  }
  assert.deepEqual(parseAddress(formatAddress(parsed)), parsed);
  assert.ok(parsed.scheme === 'unix' ? Buffer.byteLength(parsed.path) <= 103 : parsed.port <= 65535);
  return 'address';
}
