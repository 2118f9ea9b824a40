// prettier has only promises, and a lint rule cannot await. A sync view blocks instead.
import { spawnSync, sync } from 'forkline';

const prettier = sync(spawnSync(() => import('prettier')).object);

function check(line: string): string {
  const formatted: string = prettier.format(line, { parser: 'babel' }).trimEnd();
  return formatted === line ? `${line} is fine` : `${line} should be ${formatted}`;
}

for (const line of ['let a = 1;', 'let b=[1,2]']) console.log(check(line));
