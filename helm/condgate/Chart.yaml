apiVersion: v2
name: condgate
description: A policy decision point for Microsoft Entra Conditional Access policies
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"
