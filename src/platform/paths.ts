// Questions about a path that give the same answer on each system. `paths` is for tests, which pass `path.win32`.
import { type PlatformPath, sep } from 'node:path';

type Flavour = Pick<PlatformPath, 'sep'>;

const OWN: Flavour = { sep };

/** The path with `/` between its parts, to be matched against a pattern. It is as long as the original. */
export function slashed(path: string, paths: Flavour = OWN): string {
  return paths.sep === '/' ? path : path.replaceAll(paths.sep, '/');
}

/** Whether a file is in a folder, at any depth. Windows ignores case. */
export function isUnder(file: string, folder: string | undefined, paths: Flavour = OWN): boolean {
  const plain = (path: string) => (paths.sep === '/' ? path : slashed(path, paths).toLowerCase());
  return folder !== undefined && plain(file).startsWith(`${plain(folder)}/`);
}

/** The folder of the installed package that a file is in. Empty for any other file. */
export function packageOf(file: string, paths: Flavour = OWN): string {
  return file.slice(0, /^.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(slashed(file, paths))?.[0].length ?? 0);
}
