// Compiled under `strict`, and not run: `uses.test.ts` has the run time.
import type { ChokidarOptions } from 'chokidar';
import type { Decimal } from 'decimal.js';
import { evaluate, pool, runSync, type Sync, spawn, spawnSync, sync, withOptions } from 'forkline';
import type { MarkedOptions } from 'marked';
import type { SearchOptions } from 'minisearch';
import type { ProcessOptions } from 'postcss';
import type { Options } from 'prettier';
import type { MinifyOptions } from 'terser';
import { is } from '../types/consumer/expect.js';

export async function proxies(
  format: Options,
  minify: MinifyOptions,
  watch: ChokidarOptions,
  search: SearchOptions,
  markdown: MarkedOptions,
  css: ProcessOptions,
) {
  const prettier = await pool(() => import('prettier'));
  is<string>()(await prettier.object.format('a', format), '');
  const terser = await spawn(() => import('terser'));
  is<string | undefined>()((await terser.object.minify('a', minify)).code, '');
  const chokidar = await spawn(() => import('chokidar'));
  const watcher = await chokidar.object.watch('.', watch);
  await watcher.on('ready', () => {});
  await watcher.on('add', (path, stats) => void (path.length + Number(stats?.size)));
  const index = await spawn(async () => new (await import('minisearch')).default({ fields: ['a'] }));
  is<number>()((await index.object.search('a', search))[0].score, 0);
  const marked = await spawn(() => import('marked'));
  await marked.object.parse('a', markdown);
  const postcss = await spawn(async () => (await import('postcss')).default());
  await postcss.object.process('a', css);
  await spawn((options: Options) => ({ options }), { args: [format] });

  const lodash = await spawn(async () => (await import('lodash')).default);
  is<string>()(await lodash.object.camelCase('a'), '');
  await lodash.object.curry(() => {});
  await lodash.object.groupBy([{ a: 1 }], 'a');
  const zod = await spawn(() => import('zod'));
  await (await zod.object.string()).parse('a');
  const cheerio = await spawn(() => import('cheerio'));
  const $ = await cheerio.object.load('a');
  is<string>()(await (await $('li')).next().then((next) => next.text()), '');
  await $.html();
  const excel = await spawn(async () => new (await import('exceljs')).default.Workbook());
  await (await excel.object.addWorksheet('a')).addRow([1]);
  const sharp = await spawn(() => import('sharp'));
  await sharp.object.default(Buffer.alloc(0), { density: 1 });
  const ajv = await spawn(async () => new (await import('ajv')).Ajv());
  await ajv.object.validate({ type: 'string' }, 'a');
  await ajv.object.compile({ type: 'string' });
}

export async function evaluated() {
  const sharp = await spawn(() => import('sharp'));
  const small = evaluate(
    sharp.object.default,
    (sharp, bytes, width) => sharp(bytes).resize(width).toBuffer(),
    Buffer.of(),
    8,
  );
  is<number>()((await small).length, 0);
  const lodash = await pool(async () => (await import('lodash')).default);
  is<number[]>()(await evaluate(lodash.object, (_, words) => _.map(words, (word) => word.length), ['a']), []);
  const zod = await spawn(() => import('zod'));
  is<{ a: string }>()(await evaluate(zod.object.z, (z) => z.object({ a: z.string() }).parse({})), { a: '' });
  const decimal = await spawn(() => import('decimal.js'));
  const number = await evaluate(decimal.object, ({ Decimal }) => new Decimal(1));
  is<string>()(await evaluate(number, (number) => number.toFixed()), '');
  is<string>()(await evaluate(decimal.object, (_, number: Decimal) => number.toFixed(), number), '');
  // @ts-expect-error: an argument is missing
  await evaluate(number, (number, digits: number) => number.toFixed(digits));
}

export function views(format: Options) {
  const prettier: Sync<typeof import('prettier')> = sync(spawnSync(() => import('prettier')).object);
  is<string>()(withOptions(prettier, { timeout: 1 }).format('a', format), '');
  is<string>()(
    evaluate(prettier, (prettier) => prettier.format('a')),
    '',
  );
  const sharp = sync(spawnSync(() => import('sharp')).object).default;
  is<number>()(sharp(Buffer.of()).resize(8).png().toBuffer().length, 0);
  is<number>()(sharp(Buffer.of()).toBuffer({ resolveWithObject: true }).info.width, 0);

  const { Workbook } = sync(spawnSync(async () => (await import('exceljs')).default).object);
  const book = new Workbook();
  book.addWorksheet('a').eachRow((row, number) => row.getCell(number).text);
  book.addWorksheet('a').getCell('A1').value = 5;
  is<number>()(book.xlsx.writeBuffer().byteLength, 0);

  const watcher = sync(spawnSync(() => import('chokidar')).object).watch('.');
  watcher.on('ready', () => {}).on('add', (path) => path.length);
  is<void>()(watcher.close(), undefined);

  const _ = sync(spawnSync(async () => (await import('lodash')).default).object);
  is<number[]>()(
    _.map(['a'] as string[], (word) => word.length),
    [],
  );
  is<number[]>()(
    _.chain(['a'])
      .map((word) => word.length)
      .value(),
    [],
  );
  const { z } = sync(spawnSync(() => import('zod')).object);
  is<{ a: string }>()(z.object({ a: z.string() }).parse({}), { a: '' });
  const $ = sync(spawnSync(() => import('cheerio')).object).load('a');
  is<string[]>()(
    [...$('li')].map((item) => $(item).next().text()),
    [],
  );
  const { Decimal } = sync(spawnSync(() => import('decimal.js')).object);
  is<string>()(new Decimal(1).plus(new Decimal(2)).toFixed(), '');
  const MiniSearch = sync(spawnSync(() => import('minisearch')).object).default;
  new MiniSearch<{ a: string }>({ fields: ['a'] }).search('a', { filter: ({ score }) => score > 1 });
  const { Ajv } = sync(spawnSync(() => import('ajv')).object);
  is<boolean>()(new Ajv().compile({ type: 'string' })('a'), true);

  const list = sync(spawnSync(() => [1, 2]).object);
  is<number[]>()([...list.filter((n) => n > 1), ...list], []);
  is<string[]>()(
    list.map((n) => n.toFixed()),
    [],
  );
  const map = sync(spawnSync(() => new Map<string, { a: number }>()).object);
  is<{ a: number } | undefined>()(map.set('a', { a: 1 }).get('a'), undefined);
  const own = sync(
    spawnSync(() => ({
      count: 0,
      async *lines() {
        yield 'a';
      },
      later: async <T>(value: T) => value,
    })).object,
  );
  own.count++;
  is<string[]>()([...own.lines()], []);
  // @ts-expect-error: a number
  own.count = 'a';
  is<number>()(
    runSync((n) => n + 1, { args: [1] }),
    0,
  );
}

export async function copies(price: Decimal) {
  const source = async () => {
    const { Decimal } = await import('decimal.js');
    return {
      row: () => ({ price: new Decimal(1) }),
      take: (price: Decimal) => price.e,
      handle: () => ({ close() {} }),
    };
  };
  const { object } = await pool(source, { copies: true });
  is<number>()((await object.row()).price.e, 0);
  // @ts-expect-error: its methods stay behind
  (await object.row()).price.toFixed();
  await object.take(price);
  is<Promise<void>>()(
    (await object.handle()).close().then(() => {}),
    Promise.resolve(),
  );

  const plain = await spawn(source);
  is<string>()(await (await plain.object.row()).price.toFixed(), '');
  is<number>()((await withOptions(plain.object, { copies: true }).row()).price.e, 0);
  is<number>()(sync(spawnSync(source, { copies: true }).object).row().price.e, 0);
}
