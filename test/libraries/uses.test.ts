// Libraries that know nothing of forkline, used as their own manuals show.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { after } from 'node:test';
import { sameEverywhere } from './support.js';

const root = mkdtempSync('/tmp/fl-test-');
after(() => rmSync(root, { recursive: true }));

function folder(): [string] {
  const path = mkdtempSync(`${root}/use-`);
  for (const name of ['a.txt', 'b.log']) writeFileSync(`${path}/${name}`, name);
  return [path];
}

sameEverywhere(
  'exceljs: classes, setters and eachRow',
  async () => (await import('exceljs')).default,
  async (ExcelJS) => {
    const book = new ExcelJS.Workbook();
    const sheet = book.addWorksheet('sales');
    sheet.addRows([
      ['tea', 3, new Date(0)],
      ['jam', 4],
    ]);
    sheet.getCell('B2').value = 5;
    sheet.getCell('A1').font = { bold: false };
    sheet.getCell('A1').font.bold = true;
    const copy = new ExcelJS.Workbook();
    await copy.xlsx.load(await book.xlsx.writeBuffer());
    const rows: unknown[] = [];
    copy.worksheets[0].eachRow((row, number) => rows.push([number, row.values, row.getCell(1).font?.bold]));
    return rows;
  },
);

sameEverywhere(
  'chokidar: events with Stats, and a filter',
  () => import('chokidar'),
  async ({ watch }, cwd) => {
    const watcher = watch('.', { cwd, alwaysStat: true, ignored: (path) => path.endsWith('.log') });
    const added: unknown[] = [];
    watcher.on('add', (path, stats) => added.push([path, stats?.size, stats?.isFile()]));
    await new Promise<void>((resolve) => watcher.on('ready', resolve));
    await watcher.close();
    return added;
  },
  folder,
);

sameEverywhere(
  'minisearch: callbacks in options',
  () => import('minisearch'),
  ({ default: MiniSearch }) => {
    const index = new MiniSearch({
      fields: ['title'],
      storeFields: ['year'],
      processTerm: (term) => term.toUpperCase(),
    });
    index.addAll([1851, 1974, 1984].map((year, id) => ({ id, year, title: `zen ${'art '.repeat(id)}` })));
    return [
      index.search('Zen', { filter: (result) => result.year > 1900 }),
      index.documentCount,
      JSON.stringify(index),
    ];
  },
);

sameEverywhere(
  'marked: a renderer that uses its this, and a walker that changes tokens',
  () => import('marked'),
  ({ Marked }) =>
    new Marked({
      renderer: {
        heading({ tokens, depth }) {
          return `<h${depth} class="x">${this.parser.parseInline(tokens)}</h${depth}>`;
        },
      },
      walkTokens(token) {
        if (token.type === 'heading') token.depth++;
      },
    }).parse('# A *title*\n\ntext'),
);

sameEverywhere(
  'sharp: a native pipeline that is a stream',
  async () => (await import('sharp')).default,
  async (sharp) => {
    const image = await sharp({ create: { width: 32, height: 16, channels: 3, background: 'red' } })
      .png()
      .toBuffer();
    const { data, info } = await sharp(image).resize(8).greyscale().raw().toBuffer({ resolveWithObject: true });
    return [data, info.height, sharp.kernel.nearest];
  },
);

sameEverywhere(
  'cheerio: a function with methods, and a selection with a next',
  () => import('cheerio'),
  ({ load }) => {
    const $ = load('<ul><li>a</li><li class="on">b</li></ul>');
    const items = $('li');
    items.each(function (index) {
      $(this).attr('id', `n${index}`);
    });
    const texts = [...items].map((item) => $(item).text());
    return [
      items.length,
      items.first().next().text(),
      texts,
      items.map((_, item) => $(item).attr('id')).get(),
      $.html(),
    ];
  },
);

sameEverywhere(
  'decimal.js: a value class',
  () => import('decimal.js'),
  ({ Decimal }) => {
    const sum = new Decimal('0.1').plus(new Decimal('0.2'));
    return [
      JSON.stringify({ sum }),
      `${sum.times(3)}`,
      Number(sum),
      Decimal.max(sum, 0.25).toFixed(2),
      sum instanceof Decimal,
    ];
  },
);

sameEverywhere(
  'node-sqlite3-wasm: statements, rows and a function of our own',
  async () => (await import('node-sqlite3-wasm')).default,
  ({ Database }) => {
    const db = new Database();
    db.exec('create table t (name, price)');
    db.function('shout', (name) => `${name}!`);
    const insert = db.prepare('insert into t values (?, ?)');
    for (const row of [
      ['tea', 3],
      ['jam', 4],
    ])
      insert.run(row);
    const select = db.prepare('select shout(name) as name, price from t');
    const rows = [select.all(), [...select.iterate()]];
    for (const statement of [insert, select]) statement.finalize();
    db.close();
    return rows;
  },
);

sameEverywhere(
  'lmdb: a native store with transactions and lazy ranges',
  () => import('lmdb'),
  async ({ open }, path) => {
    const db = open({ path });
    db.transactionSync(() => {
      for (const key of [1, 2, 3]) db.putSync(key, { square: key * key });
    });
    await db.put(4, { square: 16 });
    const squares = [...db.getRange({ start: 2 }).map(({ value }) => value.square)];
    await db.close();
    return { squares };
  },
  folder,
);

sameEverywhere(
  'lodash: chains, iteratees and functions that it makes',
  async () => (await import('lodash')).default,
  (_) => {
    const people = [
      { name: 'b', age: 40 },
      { name: 'a', age: 7 },
    ];
    const names = _.chain(people)
      .sortBy('name')
      .map((person) => person.name.toUpperCase())
      .value();
    return [
      names,
      _.groupBy(people, ({ age }) => age > 18),
      _.template('<%= n %>!')({ n: 1 }),
      _.curry((a: number, b: number) => a + b)(1)(2),
    ];
  },
);

sameEverywhere(
  'zod: schemas made of schemas, with refinements',
  () => import('zod'),
  async ({ z }) => {
    const user = z.object({
      name: z.string().refine((name) => name !== 'root', 'taken'),
      age: z.number().transform((age) => age + 1),
    });
    const issues = user.safeParse({ name: 'root', age: 'x' }).error?.issues.map(({ path, message }) => [path, message]);
    return [user.parse({ name: 'ann', age: 1 }), await z.array(z.string()).parseAsync(['a']), issues];
  },
);

sameEverywhere(
  'ajv: a function whose errors are a property',
  () => import('ajv'),
  ({ Ajv }) => {
    const ajv = new Ajv({ allErrors: true }).addFormat('even', (text) => text.length % 2 === 0);
    const validate = ajv.compile({ type: 'array', items: { type: 'string', format: 'even' } });
    return [validate(['ab']), validate.errors, validate(['a', 1]), validate.errors];
  },
);

sameEverywhere(
  'postcss: a plugin that edits the tree',
  async () => (await import('postcss')).default,
  async (postcss) => {
    const root = postcss.parse('a { color: red; top: 0 }');
    root.walkDecls('top', (declaration) => void declaration.remove());
    const plugin = {
      postcssPlugin: 'blue',
      Declaration(declaration: import('postcss').Declaration) {
        declaration.value = 'blue';
      },
    };
    return [root.toString(), postcss([plugin]).process('b { color: red }', { from: undefined }).css];
  },
);

sameEverywhere(
  'dayjs: a fluent value',
  async () => (await import('dayjs')).default,
  (dayjs) => {
    const start = dayjs('2020-01-31');
    return [start.add(1, 'month').format('YYYY-MM-DD'), start.isBefore(dayjs('2021-01-01')), start.toDate(), +start];
  },
);

sameEverywhere(
  'prettier: an async function',
  () => import('prettier'),
  async (prettier) => [await prettier.format('let a  =  {b:1}', { parser: 'babel', semi: false }), prettier.version],
);

sameEverywhere(
  'terser: an async function with a callback in its options',
  () => import('terser'),
  async ({ minify }) => {
    const source = '/* keep */ /* drop */ export function add(first, second) { return first + second; }';
    return minify(source, { module: true, format: { comments: (_node, { value }) => value.includes('keep') } });
  },
);
