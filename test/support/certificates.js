import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/**
 * A fresh `{ key, cert }` for the loopback addresses. It is signed by `issuer`, or else is its own authority. With
 * `isLeaf` it can sign no other.
 */
export function certificate(name, { issuer, isLeaf = false } = {}) {
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -keyout key -out cert';
  const subject = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1,IP:::1'];
  if (isLeaf) subject.push('-addext', 'basicConstraints=critical,CA:false');
  if (issuer) subject.push('-CA', 'issuer.cert', '-CAkey', 'issuer.key');
  const given = issuer && { 'issuer.cert': issuer.cert, 'issuer.key': issuer.key };
  const [key, cert] = openssl([...request.split(' '), ...subject], given, ['key', 'cert']).map(String);
  return { key, cert };
}

/** An identity with the certificate of its issuer, as PKCS #12. */
export function pfxOf({ key, cert }, issuer) {
  const args = 'pkcs12 -export -inkey key -in cert -certfile issuer -passout pass: -out pfx'.split(' ');
  return openssl(args, { key, cert, issuer: issuer.cert }, ['pfx'])[0];
}

function openssl(args, given, wanted) {
  const folder = mkdtempSync(join(tmpdir(), 'fl-cert-'));
  try {
    for (const [name, text] of Object.entries(given ?? {})) writeFileSync(join(folder, name), text);
    execFileSync('openssl', args, { cwd: folder, stdio: 'pipe' });
    return wanted.map((name) => readFileSync(join(folder, name)));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
