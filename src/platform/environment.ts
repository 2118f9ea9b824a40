import { IS_WINDOWS } from './runtime.js';

/** Windows ignores the case of a variable's name, and an ordinary object does not. So Node's own are put in capitals. */
export function copyOfEnvironment(): NodeJS.ProcessEnv {
  if (!IS_WINDOWS) return { ...process.env };
  const spelt = (name: string) => (/^node_/i.test(name) ? name.toUpperCase() : name);
  return Object.fromEntries(Object.entries(process.env).map(([name, value]) => [spelt(name), value]));
}

/** Sets a variable in such a copy. With no value, it removes the variable. */
export function setVariable(env: NodeJS.ProcessEnv, name: string, value: string | undefined): void {
  const key = (IS_WINDOWS && Object.keys(env).find((each) => each.toUpperCase() === name.toUpperCase())) || name;
  if (value === undefined) delete env[key];
  else env[key] = value;
}

/**
 * The variables that a child gets although `env` lacks them. libuv adds some on Windows. It adds SYSTEMROOT too, which
 * has to stay, since the system's own libraries need it.
 */
export function unaskedVariables(env: NodeJS.ProcessEnv): string[] {
  if (!IS_WINDOWS) return [];
  const asked = Object.keys(env).map((name) => name.toUpperCase());
  const added = 'HOMEDRIVE HOMEPATH LOGONSERVER PATH SYSTEMDRIVE TEMP USERDOMAIN USERNAME USERPROFILE WINDIR';
  return added.split(' ').filter((name) => !asked.includes(name));
}
