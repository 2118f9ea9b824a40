import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';

/** `--import tsx`, or the file that the `tsx` command imports. */
const FLAG = /(?:^| )--import[= ]"?(?:tsx(?:\/esm)?|(file:\S*\/tsx\/dist\/loader\.mjs))"?(?: |$)/;

/** Where Node cannot tell a loader thread from a user's thread, tsx skips every thread. This registers tsx in ours. */
export async function inheritTsx(): Promise<void> {
  const flag = FLAG.exec([...process.execArgv, process.env.NODE_OPTIONS ?? ''].join(' '));
  if (!flag || 'isInternalThread' in process.getBuiltinModule('node:worker_threads')) return;
  const require = createRequire(flag[1] ?? `${process.cwd()}/`);
  require('tsx/cjs/api').register();
  // The CommonJS build of this API cannot find its own hooks.
  const api = pathToFileURL(require.resolve('tsx/esm/api').replace(/\.cjs$/, '.mjs'));
  (await import(api.href)).register();
}
