import { readFile } from 'node:fs/promises';
import * as prettier from 'prettier';

export async function format(filepath) {
  return prettier.format(await readFile(filepath, 'utf8'), { filepath });
}
