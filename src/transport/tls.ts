import type { X509Certificate } from 'node:crypto';
import type { Server } from 'node:net';
import type { DetailedPeerCertificate, TLSSocket, TlsOptions } from 'node:tls';
import { ForklineError } from '../base/errors.js';
import { invalid } from '../base/options.js';
import { TCP_OPTIONS, withTls } from './guards.js';

const CERTIFICATE = /-----BEGIN (?:\w+ )?CERTIFICATE-----[^-]+-----END (?:\w+ )?CERTIFICATE-----/g;
const MAX_CHAIN = 16;
/** With any of these options, Node may treat a client as verified although our `ca` did not sign its certificate. */
const OTHER_TRUST = ['pfx', 'SNICallback', 'secureContext', 'ticketKeys'];

export function secureServer(options: TlsOptions | undefined): Server {
  if (!(options?.pfx || options?.SNICallback || (options?.key && options.cert))) {
    throw new ForklineError('ERR_INVALID_OPTION', 'A tls:// server needs the option "tls", with its key and cert.');
  }
  return withTls((tls) => tls.createServer({ ...TCP_OPTIONS, ...options }));
}

/** Whether the options require every client to present a certificate signed by their own `ca`. */
export function asksForCertificates(options: TlsOptions | undefined): boolean {
  const { requestCert, ca, rejectUnauthorized } = options ?? {};
  // Node treats any value but `true` as false.
  if (requestCert && requestCert !== true) throw invalid('The option "tls.requestCert"', 'true or false', requestCert);
  return requestCert === true && rejectUnauthorized !== false && [ca].flat().some(Boolean);
}

/**
 * For a server with no secret: says whether a client's certificate leads to `ca`. Node's own verdict may not be enough,
 * since it also trusts the certificates inside a `pfx`, and whatever the context from an `SNICallback` trusts.
 */
export function certificateCheck(options: TlsOptions): (socket: TLSSocket) => boolean {
  const { ca, crl, pskCallback, SNICallback } = options;
  const refuse = (why: string) => new ForklineError('ERR_INVALID_OPTION', `With no "secret", ${why}.`);
  if (pskCallback) throw refuse('"tls.pskCallback" would let in clients with no certificate. Drop it, or add a secret');
  if (crl && SNICallback) {
    throw refuse(
      '"tls.crl" cannot be enforced on the contexts of "tls.SNICallback". Drop one of them, or add a secret',
    );
  }
  const { X509Certificate } = process.getBuiltinModule('node:crypto');
  const texts = [ca ?? []].flat().flatMap(
    (pem) =>
      Buffer.from(pem || '')
        .toString()
        .match(CERTIFICATE) ?? [],
  );
  if (texts.length === 0) throw refuse('"tls.ca" must hold a certificate in PEM. Pass the contents of its file');
  const authorities = withTls(() => texts.map((text) => new X509Certificate(text)));

  const trustsOnlyCa = !OTHER_TRUST.some((name) => Reflect.get(options, name));

  return (socket) => {
    if (!socket.authorized) return false;
    let subject: X509Certificate | undefined;
    let link: Partial<DetailedPeerCertificate> | undefined = socket.getPeerCertificate(true);
    // Some versions of Node 24 show a server no more of the chain than its first certificate.
    if (trustsOnlyCa) return link?.raw !== undefined;
    for (let length = 0; link?.raw && length < MAX_CHAIN; length++, link = link.issuerCertificate) {
      const certificate = new X509Certificate(link.raw);
      if (subject && !(certificate.ca && hasSigned(certificate, subject))) return false;
      if (authorities.some((own) => own.raw.equals(certificate.raw) || hasSigned(own, certificate))) return true;
      subject = certificate;
    }
    return false;
  };
}

function hasSigned(issuer: X509Certificate, subject: X509Certificate): boolean {
  return subject.checkIssued(issuer) && subject.verify(issuer.publicKey);
}
