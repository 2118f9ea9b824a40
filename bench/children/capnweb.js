import { RpcSession, RpcTarget } from 'capnweb';
import { ipcTransport } from '../lib/capnweb-transport.js';
import work from './work.cjs';

class Work extends RpcTarget {}
Object.assign(Work.prototype, work);
new RpcSession(ipcTransport(process, process.argv[2]), new Work());
