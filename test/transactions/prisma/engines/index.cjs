// What Prisma's command line asks of @prisma/engines. See package.json in this folder.
exports.enginesVersion = 'none';
exports.getEnginesPath = () => __dirname;
exports.ensureNeededBinariesExist = async () => {};
