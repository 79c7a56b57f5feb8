// Package packaging holds what is installed beside the programs: the service
// files, the annotated configuration, a sample firewall, manual pages, shell
// completions and the Debian package's own files. Its only Go code is their tests.
package packaging
