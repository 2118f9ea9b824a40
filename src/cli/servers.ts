// Which process serves at which address, for `forkline stop`.
import { lookup } from 'node:dns/promises';
import { networkInterfaces } from 'node:os';
import { serverMarks } from '../platform/index.js';
import { type Address, isLocal, parseAddress } from '../transport/address.js';

const EVERY_ADDRESS = new Set(['0.0.0.0', '::']);

/** Call once SIGTERM ends this process in good order. A server with no `uri` can be stopped only by its pid. */
export async function markAsServer(uri: string | undefined): Promise<void> {
  const address = uri ? parseAddress(uri) : undefined;
  serverMarks.mark((address && (await labelsOf(address))[0]) ?? '');
}

export function isServer(pid: number): boolean {
  return serverMarks.find().has(pid);
}

export async function serversAt(address: Address): Promise<number[]> {
  const labels = await labelsOf(address);
  const own = Object.values(networkInterfaces()).flatMap((list) => list?.map((each) => each.address) ?? []);
  if (!isLocal(address)) {
    // A server that listens on every address is reached at each of this machine's.
    const isHere = [...own, ...EVERY_ADDRESS].some((ip) => labels.includes(labelFor(address, ip)));
    if (isHere) labels.push(...[...EVERY_ADDRESS].map((ip) => labelFor(address, ip)));
  }
  const isReached = (pid: number) => isLocal(address) || serverMarks.sharesNetwork(pid);
  return [...serverMarks.find()].flatMap(([pid, label]) => (labels.includes(label) && isReached(pid) ? pid : []));
}

/** A host can have several addresses, and a server listens on the first. */
async function labelsOf(address: Address): Promise<string[]> {
  if (isLocal(address)) return [serverMarks.identityOf(address.path) ?? []].flat();
  const found = await lookup(address.host, { all: true }).catch(() => []);
  return found.map((each) => labelFor(address, each.address));
}

function labelFor({ scheme, port }: Address & { port: number }, ip: string): string {
  return `${scheme},${ip},${port}`;
}
