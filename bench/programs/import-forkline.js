import 'forkline';
