import { Readable } from 'node:stream';
import { type Remote, ref, registerClass } from 'forkline';

export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };
export type Tree = { value: number; children: Tree[]; index?: Map<string, Tree> };

export class Counter {
  constructor(public count: number) {}
  add(step: number) {
    return (this.count += step);
  }
  self() {
    return this;
  }
}

export class Point {
  constructor(public x: number) {}
  double() {
    return this.x * 2;
  }
}
registerClass(Point, { name: 'Point' });
declare module 'forkline' {
  interface CopiedClasses {
    Point: Point;
  }
}

export class Shop {
  name = 'shop';
  note?: string;
  ready = Promise.resolve(1);
  till = new Counter(0);
  config = { limits: { daily: 5 }, tags: ['a'] };

  nothing() {}
  builtIns() {
    return { at: new Date(0), bytes: Buffer.of(1), set: new Set([1]), pair: [1, 'a'] as [number, string] };
  }
  json(value: Json) {
    return value;
  }
  async tree(value: Tree) {
    return value;
  }
  point(point: Point) {
    return new Point(point.double());
  }
  counter(start: number) {
    return new Counter(start);
  }
  async counters() {
    return { list: [new Counter(1)], byName: new Map([['b', new Counter(2)]]) };
  }
  maybe(found: boolean) {
    return found ? new Counter(1) : undefined;
  }
  literal() {
    return { size: 1, grow: (by: number) => 1 + by };
  }
  optional(closable: boolean): { id: number; close?(): void } {
    return closable ? { id: 1, close() {} } : { id: 1 };
  }
  notice() {
    return { name: 'n', message: 'm', read: () => true };
  }
  adder(base: number) {
    return (step: number) => base + step;
  }
  shared() {
    return ref({ hits: 1 });
  }
  weak() {
    return new WeakMap<object, number>();
  }

  read(counter: Counter) {
    return counter.count;
  }
  async readAll({ counters }: { counters: Counter[] }) {
    return counters.map(({ count }) => count);
  }
  bump(counter: Remote<Counter>) {
    return counter.add(1);
  }
  symbol(value: symbol) {
    return String(value);
  }
  async report(options: { onStep(step: number): void; signal?: AbortSignal }) {
    await options.onStep(1);
  }
  async apply(change: (value: number) => number | Promise<number>) {
    return change(2);
  }
  applyNow(change: (value: number) => number) {
    return typeof change(2);
  }

  *numbers() {
    yield 1;
  }
  async *tills() {
    yield new Counter(3);
  }
  iterable(lazy: boolean): Iterable<number> {
    return lazy ? this.numbers() : [1];
  }
  nodeStream() {
    return Readable.from(['a']);
  }
  webStream() {
    return new ReadableStream<string>({ start: (controller) => controller.enqueue('a') });
  }
  async total(items: AsyncIterable<number>) {
    let sum = 0;
    for await (const item of items) sum += item;
    return sum;
  }

  async echo<T>(value: T) {
    return value;
  }
  async pick<T, Key extends keyof T>(from: T, key: Key, _options?: { signal?: AbortSignal }) {
    return from[key];
  }
  flip(value: string): Promise<number>;
  flip(value: number): Promise<string>;
  async flip(value: string | number): Promise<string | number> {
    return typeof value === 'string' ? Number(value) : String(value);
  }
  open(start: number): Promise<Counter>;
  open(): Promise<null>;
  async open(start?: number): Promise<Counter | null> {
    return start === undefined ? null : new Counter(start);
  }
  size(value: string): number;
  size(value: number): string;
  size(value: string | number): string | number {
    return typeof value === 'string' ? value.length : 'one';
  }
}
