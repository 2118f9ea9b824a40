import { Tag } from './nodes.js';
import { type Parcel, packParcel, unpackParcel } from './parcel.js';
import { scalarBound } from './scalars.js';

/** One parcel from many that hold one value each. The values stay apart: they share nothing on arrival. */
export function joinParcels(parcels: readonly Parcel[]): Parcel {
  const links: object[] = [];
  const blobs: Uint8Array[] = [];
  const nodes = parcels.map((parcel) => {
    if (parcel.bound >= 0) return parcel.nodes[0];
    const node = [Tag.Scope, links.length, parcel.nodes[0]];
    for (const link of parcel.links) links.push(link);
    for (const blob of parcel.blobs) blobs.push(blob);
    return node;
  });
  return { nodes, bound: scalarBound(nodes), links, blobs };
}

/** About how many bytes a parcel takes, without packing it. */
export function weigh(parcel: Parcel): number {
  return parcel.bound >= 0 ? parcel.bound : weighNode(parcel.nodes) + weighNode(parcel.blobs);
}

function weighNode(node: unknown): number {
  if (typeof node === 'string' || node instanceof Uint8Array) return 4 + node.length;
  return Array.isArray(node) ? node.reduce<number>((sum, part) => sum + weighNode(part), 4) : 8;
}

/** How many bytes a parcel takes. This packs it. */
export function measure(parcel: Parcel): number {
  return parcel.blobs.reduce((sum, blob) => sum + blob.length, packParcel(parcel).length);
}

/** A parcel without links as runs of bytes, each alone in its buffer, for a thread. */
export function seal(parcel: Parcel): Uint8Array[] {
  return [packParcel(parcel), ...parcel.blobs].map((bytes) => new Uint8Array(bytes));
}

export function unseal(runs: readonly Uint8Array[]): unknown[] {
  const [tree, ...blobs] = runs.map((bytes) => Buffer.from(bytes.buffer));
  return unpackParcel(tree as Buffer, [], blobs, true);
}
