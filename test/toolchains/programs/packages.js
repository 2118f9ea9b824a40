// Programs around the set-up and the state of real packages.
/** A package is set up in the calling file, and the code uses it. */
const setUp = (imports, statement, use) => ({
  verdict: 'warning',
  main: `${imports}\nfunction main() { ${statement}; return run(() => ${use}); }`,
});
/** The program has used the package in the same way before, which has filled its caches. */
const used = (imports, use) => ({
  main: `${imports}\nconst job = () => ${use};\nfunction main() { job(); return run(() => job()); }`,
});

const DAYJS = "import dayjs from 'dayjs';";
const PLUGIN = `${DAYJS}\nimport advanced from 'dayjs/plugin/advancedFormat.js';`;
const DECIMAL = "import Decimal from 'decimal.js';";
const LODASH = "import _ from 'lodash';";
const LUXON = "import { DateTime, Settings } from 'luxon';";
const MOMENT = "import moment from 'moment';";
const HANDLEBARS = "import Handlebars from 'handlebars';";
const MARKED = "import { marked } from 'marked';";
const ZOD = "import { z } from 'zod';";

export const PACKAGES = {
  'dayjs, set up in a wrapper module': {
    dates: `${PLUGIN}\ndayjs.extend(advanced);\nexport default dayjs;`,
    main: "import dayjs from './dates.js';\nconst main = () => run(() => dayjs('2020-01-02').format('Do MMM'));",
  },
  'dayjs, with a locale that is a side-effect import': {
    main: `${DAYJS}\nimport 'dayjs/locale/de.js';\nconst main = () => run(() => dayjs('2020-03-02').locale('de').format('MMMM'));`,
  },
  'dayjs, set up here and in the factory': {
    main: `${PLUGIN}\ndayjs.extend(advanced);\nconst main = () => run(() => (dayjs.extend(advanced), dayjs('2020-01-02').format('Do')));`,
  },
  'dayjs, with a plugin': setUp(PLUGIN, 'dayjs.extend(advanced)', "dayjs('2020-01-02').format('Do')"),
  'dayjs, with a default locale': setUp(
    `${DAYJS}\nimport 'dayjs/locale/de.js';`,
    "dayjs.locale('de')",
    "dayjs('2020-03-02').format('MMMM')",
  ),
  "dayjs, set up here and used by one of the program's modules": {
    verdict: 'warning',
    show: `${DAYJS}\nexport const show = (text) => dayjs(text).format('Do');`,
    main: `${PLUGIN}\nimport { show } from './show.js';\ndayjs.extend(advanced);\nconst main = () => run(() => show('2020-01-02'));`,
  },
  'decimal.js, with a way of rounding': setUp(
    DECIMAL,
    'Decimal.set({ rounding: 6 })',
    "new Decimal('2.345').toFixed(2)",
  ),
  'big.js, with a precision': setUp("import Big from 'big.js';", 'Big.DP = 2', 'new Big(1).div(3).toString()'),
  'lodash, with a mixin': setUp(LODASH, '_.mixin({ twice: (n) => 2 * n })', '_.twice?.(2) ?? 0'),
  'luxon, with a default zone': setUp(LUXON, "Settings.defaultZone = 'Asia/Tokyo'", 'DateTime.fromMillis(0).hour'),
  'moment, with a default locale': setUp(
    `${MOMENT}\nimport 'moment/locale/de.js';\nimport 'moment/locale/fr.js';`,
    "moment.locale('de')",
    "moment('2020-03-02').format('MMMM')",
  ),
  'Handlebars, with a helper': setUp(
    HANDLEBARS,
    "Handlebars.registerHelper('loud', () => 'A')",
    "Handlebars.compile('{{loud}}')({})",
  ),
  'marked, with an option': setUp(MARKED, 'marked.use({ breaks: true })', "marked.parse('a\\nb')"),
  'i18next, with its texts': setUp(
    "import i18next from 'i18next';",
    "i18next.init({ lng: 'de', initAsync: false, showSupportNotice: false, resources: { de: { translation: { a: 'Tee' } } } })",
    "i18next.t('a') ?? 'none'",
  ),
  'zod, with a message of its own': setUp(
    ZOD,
    "z.config({ customError: () => 'no' })",
    'z.string().safeParse(1).error.issues[0].message',
  ),

  'dayjs, used before': used(DAYJS, "dayjs('2020-01-02').add(1, 'day').format('D MMM')"),
  'decimal.js, used before': used(DECIMAL, 'new Decimal(2).sqrt().sin().toFixed(5)'),
  'lodash, used before': used(
    LODASH,
    "[_.get(_.set({}, 'a.b', 2), 'a.b'), _.template('<%= a %>')({ a: 1 }), _([2, 1]).sortBy().value()]",
  ),
  'luxon, used before': used(LUXON, "DateTime.fromISO('2020-03-08').setZone('Europe/Paris').toFormat('MMMM d')"),
  'moment, used before': used(MOMENT, "moment('2020-03-02', 'YYYY-MM-DD').format('Do MMMM')"),
  'Handlebars, used before': used(HANDLEBARS, "Handlebars.compile('{{#if a}}{{a}}{{/if}}')({ a: 1 })"),
  'marked, used before': used(MARKED, "marked.parse('# a *b*')"),
  'semver, used before': used("import semver from 'semver';", "semver.satisfies('1.2.3', '^1.0.0')"),
  'zod, used before': used(ZOD, "z.object({ a: z.email() }).safeParse({ a: 'x' }).success"),

  'tsyringe, after its polyfill': {
    main: `import 'reflect-metadata';
      import { container } from 'tsyringe';
      class Repo { count() { return 3; } }
      const main = () => run(() => container.resolve(Repo).count());`,
  },
  "tsyringe, in one of the program's modules": {
    services: "import { container } from 'tsyringe';\nexport const make = (Class) => container.resolve(Class);",
    main: `import 'reflect-metadata';
      import { make } from './services.js';
      class Repo { count() { return 3; } }
      const main = () => run(() => make(Repo).count());`,
  },
  'instances of luxon, dayjs and decimal.js': {
    main: `${LUXON}\n${DAYJS}\n${DECIMAL}
      const [start, day, price] = [DateTime.fromISO('2020-03-08', { zone: 'utc' }), dayjs('2020-01-02'), new Decimal('0.1')];
      const main = () => run(() => [start.plus({ days: 1 }).toFormat('MMMM d'), day.add(1, 'day').format('D'), price.plus(0.2).toString()]);`,
  },
  'a function that lodash has memoized': {
    main: `${LODASH}\nconst twice = _.memoize((n) => 2 * n);\ntwice(1);\nconst main = () => run(() => [twice(1), twice(2)]);`,
  },
  'a schema of the same file': {
    verdict: 'refusal',
    main: `${ZOD}\nconst user = z.object({ age: z.number() });\nconst main = () => run(() => user.safeParse({ age: 'a' }).success);`,
  },
  'a schema that a module exports': {
    schemas: `${ZOD}\nexport const user = z.object({ age: z.number() });`,
    main: `import { user } from './schemas.js';
      const check = (schema) => run(() => [schema.safeParse({ age: 'a' }).success, user.parse({ age: 1 })]);
      function main() { user.parse({ age: 2 }); return check(user); }`,
  },
  'a logger of the same file': {
    verdict: 'refusal',
    main: "import pino from 'pino';\nconst log = pino();\nconst main = () => run(() => log.isLevelEnabled('debug'));",
  },
  'a logger that a module exports': {
    log: "import pino from 'pino';\nexport const log = pino();",
    main: "import { log } from './log.js';\nlog.info('here');\nconst main = () => run(() => (log.info('there'), log.isLevelEnabled('debug')));",
  },
  'a logger whose level has changed': {
    verdict: 'warning',
    log: "import pino from 'pino';\nexport const log = pino();",
    main: "import { log } from './log.js';\nlog.level = 'debug';\nconst main = () => run(() => log.isLevelEnabled('debug'));",
  },
  'a validator whose errors the code reads': {
    check: "import Ajv from 'ajv';\nexport const check = new Ajv().compile({ type: 'number' });",
    main: "import { check } from './check.js';\ncheck('a');\nconst main = () => run(() => [check(1), check.errors]);",
  },
  'the base URL of axios': {
    verdict: 'warning',
    main: `import axios from 'axios';
      axios.defaults.baseURL = 'http://localhost';
      const main = () => run(() => axios.getUri({ url: '/a' }));`,
  },
  'the default options of date-fns, from a file that is imported without a name': {
    verdict: 'warning',
    weeks: "import { setDefaultOptions } from 'date-fns/setDefaultOptions';\nsetDefaultOptions({ weekStartsOn: 1 });",
    main: `import './weeks.js';
      import { startOfWeek } from 'date-fns/startOfWeek';
      const main = () => run(() => startOfWeek(new Date(2020, 0, 8)).getDay());`,
  },
  'a plugin of immer': {
    verdict: 'warning',
    main: `import { enableMapSet, produce } from 'immer';
      enableMapSet();
      const main = () => run(() => { try { return produce(new Set(), (set) => void set.add(1)).size; } catch { return 0; } });`,
  },
  'a validator that a module has compiled': {
    check: "import Ajv from 'ajv';\nexport const check = new Ajv().compile({ type: 'number' });",
    main: "import { check } from './check.js';\ncheck('a');\nconst main = () => run(() => [check(1), check('b')]);",
  },
};
