import { existsSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { request, tenants } from './request.js';

export const atLoad = request.getStore();
export const store = () => request.getStore();
export const both = () => [request.getStore(), tenants.current.getStore()];
export const later = (ms) => sleep(ms).then(store);
export const count = () => ++request.getStore().count;
export const cursor = () => new Cursor();
export const readable = () => Readable.from(steps());
export default store;

export async function* steps() {
  for (let step = 0; step < 3; step++) yield await later(1);
}

export function dieOnce(marker) {
  if (existsSync(marker)) return store();
  writeFileSync(marker, '');
  process.exit(1);
}

class Cursor {
  store() {
    return store();
  }
}
