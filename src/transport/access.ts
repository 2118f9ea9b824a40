import { BlockList, isIP } from 'node:net';
import { invalid } from '../base/options.js';

/** Says whether a peer's address may connect. Deny wins; with an allow list, the unlisted are refused. */
export function accessCheck(
  allow: readonly string[] | undefined,
  deny: readonly string[] = [],
): (address: string | undefined) => boolean {
  const allowed = allow && listOf('allow', allow);
  const denied = listOf('deny', deny);
  return (address = '') => {
    const bare = address.replace(/%.*/, '');
    const family = familyOf(bare);
    return family !== undefined && !denied.check(bare, family) && (!allowed || allowed.check(bare, family));
  };
}

function listOf(option: string, entries: readonly string[]): BlockList {
  const list = new BlockList();
  for (const entry of entries) {
    const [, address = '', prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(entry) ?? [];
    const family = familyOf(address);
    const bits = family === 'ipv4' ? 32 : 128;
    if (!family || Number(prefix) > bits) {
      throw invalid(`Each entry of the option "${option}"`, 'an IP address or a CIDR range such as 10.0.0.0/8', entry);
    }
    list.addSubnet(address, Number(prefix ?? bits), family);
  }
  return list;
}

function familyOf(address: string): 'ipv4' | 'ipv6' | undefined {
  const version = isIP(address);
  return version === 0 ? undefined : version === 4 ? 'ipv4' : 'ipv6';
}
