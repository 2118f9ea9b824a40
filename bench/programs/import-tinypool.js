import 'tinypool';
