// Finds the child's own instance of each item of the option `context`.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Place } from '../inspect/exports.js';
import type { CarrierPart, ContextCarrier } from '../types.js';
import type { ModuleGraph } from './graph.js';
import { recipeFor } from './remade.js';
import { Trail } from './trail.js';
import type { SourceWriter } from './writer.js';

/** Call this before any code is written, so that code which uses a storage gets the same part. */
export function writeCarriers(writer: SourceWriter, carriers: readonly object[]): CarrierPart[] {
  const { list, graph } = writer;
  const trail = new Trail('The option "context"');
  const storages = carriers.filter((carrier) => carrier instanceof AsyncLocalStorage);
  for (const storage of storages) {
    const place = graph.find(storage) ?? nestedPlaceOf(storage, graph);
    if (place) list.indexes.set(storage, writer.addPlace(place));
    else writer.remake(storage, recipeFor(storage) ?? [AsyncLocalStorage], trail);
  }
  return carriers.map((carrier) => {
    if (carrier instanceof AsyncLocalStorage) return ['storage', list.indexes.get(carrier) as number];
    const place = graph.find(carrier);
    if (place) return ['carrier', writer.addPlace(place)];
    return ['run', writer.partFor((carrier as ContextCarrier).run, trail) as number];
  });
}

/** The positions of the storages that the child makes anew, and that none of the code which has been written uses. */
export function unusedStorages({ list, copy }: SourceWriter, parts: CarrierPart[]): number[] {
  const isUnused = ([kind, index]: CarrierPart) =>
    kind === 'storage' && list.parts[index]?.kind === 'remade' && !copy.data.gaps.some((gap) => gap[3] === index);
  return parts.flatMap((part, position) => (isUnused(part) ? position : []));
}

/** A storage is often a field of what a module exports, such as a static field of a class. */
function nestedPlaceOf(storage: object, graph: ModuleGraph): Place | undefined {
  const imported = [...graph.importers].flatMap((file) => graph.dependenciesOf(file) ?? []);
  const [place] = graph.locate((value) => value === storage, graph.reachedFrom(imported));
  return place;
}
